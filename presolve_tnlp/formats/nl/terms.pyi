from array import array

from ...model.arrays import Floats, Indices

class Splitter:
    stages: Indices
    groups: Indices
    steps: array[int]
    offsets: array[float]
    linear_sums: array[int]
    linear_inputs: array[int]
    coefficients: array[float]
    term_sums: Indices
    term_weights: Floats
    term_inputs: array[int]
    term_constants: array[float]
    pair_inputs: array[int]
    def __init__(self, n: int, nodes: Indices, constants: Floats, roots: Indices) -> None: ...
