from ...model.arrays import Floats, Indices
from .calls import Calls
from .terms import Splitter

class Sweeps:
    def __init__(self, terms: Splitter, linear: tuple[Indices, Indices], linear_values: Floats) -> None: ...
    def run(
        self,
        purposes: int,
        order: int,
        z: Floats,
        calls: Calls | None,
        slots: Indices | None = None,
        derivatives: Floats | None = None,
        weights: Floats | None = None,
    ) -> None: ...
