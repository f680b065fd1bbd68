from scipy.sparse import csr_array

from .arrays import Floats

BATCH: int

def subtract_product(matrix: csr_array, source: Floats, target: Floats) -> None: ...
def solve_triangular(matrix: csr_array, batch: Floats, upper: bool) -> None: ...
