from ..model.arrays import Floats, Indices, Mask

class Pass: ...

class Evaluation(Pass):
    def __init__(
        self,
        nodes: Indices,
        constants: Floats,
        places: Indices,
        roots: Indices,
        shapes: Indices,
        counts: Indices,
        targets: Indices,
    ) -> None: ...

class Accumulation(Pass):
    def __init__(self, rows: int, edges: Indices, seeds: Indices, picks: Indices) -> None: ...

class LaneProgram:
    def __init__(
        self, passes: list[Pass], input_sizes: list[int], memory_size: int, output_size: int
    ) -> None: ...
    def __call__(self, *inputs: Floats | Mask) -> Floats: ...
    def declare(self) -> float: ...
