from array import array
from collections.abc import Iterable, Iterator

from ...numerics.csr import Csr

class Fault(Exception): ...

class Records:
    rows: dict[str, int]
    columns: dict[str, int]
    row_kinds: bytearray
    is_integer: bytearray
    right_sides: array[float]
    ranges: array[float]
    lower: array[float]
    upper: array[float]
    objective: int | None
    maximize: bool
    matrix: Csr
    quadratic: Csr
    def __init__(self, lines: Iterable[str], is_fixed: bool) -> None: ...
    def warnings(self) -> Iterator[str]: ...

def real(word: str) -> float: ...
