from .dtypes import Floats
from .layout import Layout

LARGE_FRONT: int

class Factors:
    layout: Layout
    delayed: int
    searched: int
    stored: int
    cost: float
    def __init__(self, layout: Layout, gemm: int = 0) -> None: ...
    def forget_pivots(self) -> None: ...
    def factorise(
        self, entries: Floats, scale: Floats, replayed: float, preferred: float, least: float, budget: float
    ) -> bool: ...
    def inertia(self, floor: float) -> tuple[int, int, int]: ...
    def solve(self, vector: Floats) -> None: ...
