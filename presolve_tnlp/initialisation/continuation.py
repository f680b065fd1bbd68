"""Following the roots of a family of equations from an easy member, at 0, to the block's own, at 1."""

from collections.abc import Callable

import numpy as np

from ..numerics.sparse import Array
from .block import Block, Iterate

# The residuals and the entries of a member.
Family = Callable[[Iterate, float], tuple[Array, Array]]

ITERATIONS, CORRECTIONS = 250, 12
# After failures in a row, the next stride is this multiple of the latest planned one. The long ones leap over
# a kink or a turning point.
RETRIES = (1 / 4, 1 / 16, 8.0, 1 / 64, 64.0, 1 / 256, 1 / 4096)


def follow(block: Block, point: Iterate, family: Family, stride: float) -> Array | None:
    reached, left = 0.0, ITERATIONS
    while left > 0:
        planned = min(stride, 1 - reached)
        for factor in (1.0, *RETRIES):
            if factor > 1 and not (reached and planned < 1 - reached):
                continue
            stride = factor * (max(planned, reached / 2) if factor > 1 else planned)
            found, steps = _correct(block, point, family, aim := min(1.0, reached + stride))
            left -= steps
            if found:
                break
        else:
            break
        if aim == 1:
            return found.values
        point, reached = found, aim
        stride *= 4 if steps < 5 else 2 if steps < 8 else 1
    return None


def _correct(block: Block, point: Iterate, family: Family, aim: float) -> tuple[Iterate | None, int]:
    """Newton's steps, halved only when they go to and fro: damping would stop at every kink. And their number."""
    share, last = 1.0, np.zeros(block.size)
    for count in range(1, CORRECTIONS + 1):
        (residuals, entries), sizes = family(point, aim), block.sizes(point.values, 0.1)
        step = block.step(entries, residuals, sizes)
        moves = block.is_nonlinear * step / np.maximum(sizes, np.abs(block.moved(point.values, step)))
        if (length := np.abs(moves).max()) < (0.1 if aim < 1 else 1e-5):
            return block.at(block.moved(point.values, step)), count
        turns_round = (
            moves @ last < -0.5 * np.sqrt((moves @ moves) * (last @ last)) and 4 * moves @ moves > last @ last
        )
        share, last = share / 2 if turns_round else min(1.0, 2 * share), moves
        if not length < (100 if count == 1 else 3) or not (
            found := block.at(block.moved(point.values, share * step))
        ):
            break
        point = found
    return None, count
