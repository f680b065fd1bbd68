from array import array

from ...model.errors import InputError
from .scanner import Scanner
from .trees import TreeReader

class Complementarity(InputError): ...

class Segments:
    trees: TreeReader
    roots: array[int]
    linear_outputs: array[int]
    linear_columns: array[int]
    coefficients: array[float]
    variable_bounds: array[float]
    row_bounds: array[float]
    start_indices: array[int]
    start_values: array[float]
    dual_indices: array[int]
    dual_values: array[float]
    suffixes: dict[tuple[int, bytes], tuple[array[int], array[float]]]
    maximize: bool
    def __init__(self, scanner: Scanner, n: int, m: int, objectives: int, coefficients: int) -> None: ...
