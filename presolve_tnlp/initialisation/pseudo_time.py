"""Implicit steps in an invented time, which grow into Newton's. Plants with recycles settle as real ones do.

Each row gives inertia to one variable: a balance to its outlet, a rate law to its rate. A variable that is
linear, or that nobody gave a start, follows the others at once.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.sparse import Array
from .block import Block, Iterate, Patience

ITERATIONS, PATIENCE = 150, 50
SHORTEST_SPAN, CAREFUL_GROWTH = 3e-3, 1.4


class Pace(NamedTuple):
    """The span of the first step, in residence times, and its growth.

    The span shrinks if more than a `rest` of the variables would fall by their size, or rise by thrice that.
    """

    span: float = 3.0
    growth: float = 2.0
    rest: float = 0.1


def integrate(block: Block, start: Array, pace: Pace, seeds: Array | None = None) -> Array | None:
    """A long implicit step would undo growth, so steps stay short while one of the `seeds` grows."""
    is_state, span, patience = block.is_nonlinear & (block.start != 0), pace.span, Patience(block, PATIENCE)
    if not is_state.any() or (point := block.at(start)) is None:
        return None
    has_inertia = _owners(block, point) & is_state[block.columns]
    rank = int((1 - pace.rest) * (is_state.sum() - 1))
    for _ in range(ITERATIONS):
        if point.is_near_a_root:
            return point.values
        sizes = block.sizes(point.values, 0.1)
        step = block.step(point.entries * (1 + has_inertia / span), point.residuals, sizes)
        moves = np.abs(step) / (np.where(step * point.values < 0, 1.0, 3.0) * sizes)
        move = np.partition(moves[is_state], rank)[rank]
        rise = 0.0 if seeds is None else (step / sizes)[seeds].max()
        move, growth = (max(move, rise), CAREFUL_GROWTH) if rise > 0 else (move, pace.growth)
        if (move < 4 or span <= SHORTEST_SPAN) and (found := block.advance(point, step)):
            point, factor = found, min(max(1 / (move + 1e-9), 0.5), growth)
        elif span > SHORTEST_SPAN:
            factor = 1 / 3
        else:
            break
        if rise <= 0 and patience.is_over(point):
            break
        span = min(max(span * factor, SHORTEST_SPAN), 1e14)
    return None


def _owners(block: Block, point: Iterate) -> Array:
    """Per entry: does its row determine its variable? A law does so for one that it holds linearly."""
    terms = block.terms(point.entries, block.sizes(point.values, 0.1))
    shares = np.fmax(terms / block.row_sums(terms)[block.rows], 1e-30)
    return block.matched(np.where(block.varies & block.is_law[block.rows], 1e-8, 1.0) * shares)
