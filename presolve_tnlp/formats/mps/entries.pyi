from typing import Any

from ...numerics.csr import Csr

class Entries:
    repeats: int
    first_repeat: int
    first_overflow: int
    def matrix(self, places: Any, width: int, mirrors: bool) -> Csr: ...
