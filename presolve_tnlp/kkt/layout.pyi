from .arrays import Ints
from .pattern import Pattern
from .tree import Tree

class Layout:
    size: int
    count: int
    cost: float
    tallest: int
    order: Ints
    def __init__(self, pattern: Pattern, tree: Tree) -> None: ...
