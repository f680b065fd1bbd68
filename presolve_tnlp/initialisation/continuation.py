"""Following the roots of a family of equations from an easy member, at 0, to the block's own, at 1."""

from collections.abc import Callable

import numpy as np

from ..numerics.sparse import Array
from .block import Block, Iterate

# The residuals and the entries of a member.
Family = Callable[[Iterate, float], tuple[Array, Array]]

ITERATIONS, CORRECTIONS = 200, 7
# Strides that fail one after the other.
MOST_FAILURES = 7


def follow(block: Block, point: Iterate, family: Family, stride: float) -> Array | None:
    reached, left, failures = 0.0, ITERATIONS, 0
    while left > 0 and failures < MOST_FAILURES:
        aim = min(1.0, reached + stride)
        found, steps = _correct(block, point, family, aim)
        left -= steps
        if found is None:
            stride, failures = (aim - reached) / 4, failures + 1
        elif aim == 1:
            return found.values
        else:
            point, reached, failures = found, aim, 0
            stride *= 4 if steps <= 3 else 2 if steps == 4 else 1
    return None


def _correct(block: Block, point: Iterate, family: Family, aim: float) -> tuple[Iterate | None, int]:
    """Full steps, since a damped one stops at every kink. Also returns how many were taken."""
    for count in range(1, CORRECTIONS + 1):
        (residuals, entries), sizes = family(point, aim), block.sizes(point.values, 0.1)
        step = block.step(entries, residuals, sizes)
        values = block.moved(point.values, step)
        length = (np.abs(step) / np.maximum(sizes, np.abs(values)))[block.is_nonlinear].max(initial=0.0)
        if not length < (100 if count == 1 else 3) or (found := block.at(values)) is None:
            break
        if length < (1e-2 if aim < 1 else 1e-5):
            return found, count
        point = found
    return None, count
