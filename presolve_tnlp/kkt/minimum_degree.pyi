from .dtypes import Ints

def minimum_degree(
    starts: Ints, neighbours: Ints, weights: Ints, stages: Ints | None = None, by_fill: bool = False
) -> Ints: ...
