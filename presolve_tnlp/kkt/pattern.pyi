from .dtypes import Floats, Ints

class SymmetricPattern:
    size: int
    rows: Ints
    columns: Ints
    slots: Ints
    starts: Ints
    neighbours: Ints
    links: Ints
    def __init__(self, size: int, rows: Ints, columns: Ints, base: int = 0) -> None: ...
    def is_made_from(self, size: int, rows: Ints, columns: Ints, base: int = 0) -> bool: ...

class Values:
    entries: Floats
    scale: Floats
    def __init__(self, pattern: SymmetricPattern) -> None: ...
    def gather(self, triplets: Floats) -> bool: ...
    def multiply(self, x: Floats) -> tuple[Floats, float]: ...
    def equilibrate(self, spread: float) -> None: ...
