from .dtypes import Ints
from .pattern import SymmetricPattern
from .tree import Tree

class Layout:
    size: int
    count: int
    cost: float
    tallest: int
    order: Ints
    def __init__(self, pattern: SymmetricPattern, tree: Tree) -> None: ...
