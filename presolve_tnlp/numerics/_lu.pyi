from .csr import Array, Csr

class SparseLu:
    is_complete: bool
    is_singular: bool
    def __init__(self, square: Csr, order: Array, matched: Array, room: int) -> None: ...
    def solve(self, right: Array, trans: str = "N") -> Array: ...
