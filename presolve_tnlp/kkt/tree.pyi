from .dtypes import Ints
from .pattern import SymmetricPattern

class Tree:
    cost: float
    bytes: float
    partners: Ints
    def __init__(self, pattern: SymmetricPattern, partners: Ints, leaders: Ints) -> None: ...
    def fronts(self) -> tuple[Ints, Ints, Ints, Ints]: ...
