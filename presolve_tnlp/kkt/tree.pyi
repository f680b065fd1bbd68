from .arrays import Ints
from .pattern import Pattern

class Tree:
    cost: float
    partners: Ints
    def __init__(self, pattern: Pattern, partners: Ints, leaders: Ints) -> None: ...
    def fronts(self) -> tuple[Ints, Ints, Ints, Ints]: ...
