"""Newton's steps without a merit function. Each nonlinear variable has its own limit on a move.

A kink or a steep wall then holds back only the variables that meet it.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.sparse import Array
from .block import Block, Patience

ITERATIONS, PATIENCE = 120, 40


class Style(NamedTuple):
    """A `penalty`, which fades, shortens the first steps. Limits are shares of a variable's size."""

    penalty: float
    floor: float
    # Of a limit whose variable turns round.
    shrink: float
    share_to_bound: float


GUARDED, BOLD = Style(1.0, 1.0, 0.85, 0.5), Style(0.0, 0.1, 0.5, 0.9)
# For variables that must fall to traces.
FINE = Style(1.0, 1e-3, 0.85, 0.9)


def limit_moves(block: Block, start: Array, style: Style) -> Array | None:
    point, penalty, patience = block.at(start), style.penalty, Patience(block, PATIENCE)
    limits, last = np.ones(block.size), np.zeros(block.size)
    # Where nothing is held, as in a loop of pressures, a bounded variable has the better start.
    is_bounded = np.isfinite(block.region.bounds).any(axis=0)
    ease = 1e-8 if block.is_nonlinear.any() else np.where(is_bounded, 1e-4, 1e-18)
    for _ in range(ITERATIONS):
        if point is None or patience.is_over(point):
            break
        if point.is_near_a_root:
            return point.values
        sizes, is_held = block.sizes(point.values, style.floor), block.is_nonlinear & (point.values != 0)
        if penalty > 1e-10:
            weights = 1 / np.maximum(block.row_sums(block.terms(point.entries, sizes)), 1e-300)
            step = block.short_step(point, sizes, weights, penalty * np.where(is_held, 1.0, ease))
        else:
            step = block.step(point.entries, point.residuals, sizes)
        limits, penalty = (limits * np.where(step * last < 0, style.shrink, 1.3)).clip(1e-3, 1), 0.5 * penalty
        # A value may double or halve.
        most = np.where(is_held, np.where(step * point.values > 0, 1.0, 0.5) * limits * sizes, np.inf)
        last = np.where(np.abs(step) > 0.3 * most, step, 0.0)
        point = block.advance(point, step.clip(-most, most), style.share_to_bound)
    return None
