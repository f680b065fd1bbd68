from typing import TypeAlias

from ...model.arrays import Floats, Indices

_Pattern: TypeAlias = tuple[Indices, Indices]

def product_pattern(
    left: _Pattern, right: _Pattern | None, width: int, limit: int, lower: bool = False
) -> _Pattern | None: ...
def multiply(
    left: _Pattern,
    left_values: Floats,
    right: _Pattern,
    right_values: Floats,
    result: _Pattern,
    values: Floats,
    first_row: int,
    last_row: int,
    width: int,
    has_branches: bool,
    lower: bool = False,
) -> None: ...
def pull_back(pattern: _Pattern, values: Floats, weights: Floats, n: int, has_branches: bool) -> None: ...
