from .dtypes import Floats
from .layout import Layout
from .pattern import SymmetricPattern

class Factors:
    layout: Layout
    delayed: int
    searched: int
    stored: int
    bytes: int
    cost: float
    def __init__(
        self, pattern: SymmetricPattern, layout: Layout, threads: int = 1, max_bytes: float = ...
    ) -> None: ...
    def forget_pivots(self) -> None: ...
    def factorise(
        self, entries: Floats, replayed: float, preferred: float, least: float, budget: float
    ) -> bool: ...
    def inertia(self, floor: float) -> tuple[int, int, int]: ...
    def solve(self, vector: Floats, scale: Floats | None = None) -> None: ...
