from ..numerics.csr import Csr
from .dtypes import Floats

BATCH: int

def subtract_product(matrix: Csr, source: Floats, target: Floats) -> None: ...
def solve_triangular(matrix: Csr, batch: Floats, upper: bool) -> None: ...
