"""Implicit steps in an invented time, which grow into Newton's. Plants with recycles settle as real ones do.

Each row gives inertia to one variable, by choice one that it holds linearly. That is as a rule the outlet of
a balance. A variable that is linear, or that nobody gave a start, follows the others at once.
"""

import numpy as np

from ..numerics import sparse
from ..numerics.sparse import Array
from .block import Block, Iterate, Patience

ITERATIONS, PATIENCE = 200, 40
# The aim for the relative move of nearly all variables in one step.
PACE, NEARLY_ALL = 1.0, 0.95
SHORTEST_SPAN = 3e-3


def integrate(block: Block, start: Array, span: float = 0.3, growth: float = 1.3) -> Array | None:
    is_state, patience = block.is_nonlinear & (block.start != 0), Patience(PATIENCE)
    if not is_state.any() or (point := block.at(start)) is None:
        return None
    has_inertia, rank = (
        _owners(block, point) & is_state[block.columns],
        int(NEARLY_ALL * (is_state.sum() - 1)),
    )
    for _ in range(ITERATIONS):
        if point.is_near_a_root:
            return point.values
        if patience.is_over(point):
            break
        sizes = block.sizes(point.values, 1e-2)
        step = block.step(point.entries * (1 + has_inertia / span), point.residuals, sizes)
        moves = np.abs(step) / (np.where(step * point.values < 0, 1.0, 3.0) * sizes)
        pace = np.partition(moves[is_state], rank)[rank]
        if (pace < 4 * PACE or span <= SHORTEST_SPAN) and (found := block.advance(point, step)):
            point, factor = found, min(max(PACE / (pace + 1e-9), 0.5), growth)
        else:
            factor = 1 / 3
        span = min(max(span * factor, SHORTEST_SPAN), 1e14)
    return None


def _owners(block: Block, point: Iterate) -> Array:
    """Per entry: does its row determine its variable?"""
    terms = block.terms(point.entries, block.sizes(point.values, 1e-2))
    shares = np.fmax(terms / block.row_sums(terms)[block.rows], 1e-30)
    is_explicit = (block.start == 0)[block.columns] & ~block.varies
    defines = sparse.group_any(block.rows, is_explicit, block.size)[block.rows]
    return block.matched(np.where(block.varies & defines, 1e-8, 1.0) * shares)
