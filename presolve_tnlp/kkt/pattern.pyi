from .dtypes import Floats, Ints

SMALL_PATTERN: int

class SymmetricPattern:
    size: int
    base: int
    variables: int
    entry_count: int
    fingerprint: tuple[int, ...]
    rows: Ints
    columns: Ints
    diagonal: Ints
    starts: Ints
    neighbours: Ints
    links: Ints
    def __init__(self, size: int, rows: Ints, columns: Ints, base: int = 0) -> None: ...
    def forget_links(self) -> None: ...

class Values:
    entries: Floats
    scale: Floats
    def __init__(self, pattern: SymmetricPattern) -> None: ...
    def take(self, triplets: Floats) -> bool: ...
    def multiply(self, x: Floats) -> tuple[Floats, float]: ...
    def equilibrate(self, spread: float) -> None: ...
    def rescale(self, factors: Floats) -> None: ...
