from ..model.arrays import Floats, Indices, Mask

class Stage:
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

class Program:
    def __init__(
        self, stages: list[Stage], input_sizes: list[int], memory_size: int, output_size: int
    ) -> None: ...
    def __call__(self, *inputs: Floats | Mask) -> Floats: ...
    def declare(self) -> float: ...
