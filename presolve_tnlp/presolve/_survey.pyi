from ..model.arrays import Floats, Indices, Mask

class Survey:
    fixing: int
    bounding: int
    merging: int
    linear: int
    nonlinear: int
    def __init__(
        self,
        entry_rows: Indices,
        entry_columns: Indices,
        is_constant: Mask,
        is_equality: Mask,
        is_bounded: Mask,
        curvature: Floats,
    ) -> None: ...
    def run(self, max_length: int, max_growth: int) -> None: ...

def bounds_cross(
    entry_rows: Indices, entry_columns: Indices, values: Floats, is_linear: Mask, limits: Floats, passes: int
) -> bool: ...
def count_colours(
    entry_rows: Indices,
    entry_columns: Indices,
    values: Floats,
    limits: Floats,
    costs: Floats,
    enough: int,
    rounds: int,
) -> int: ...
