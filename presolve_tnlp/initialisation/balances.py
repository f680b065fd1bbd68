"""Properties first, balances afterwards.

The longest rows of a flowsheet are its balances. Without them, the nearest point is found at which all
streams are consistent in themselves. What the balances miss there is then taken away by degrees. Tray columns
need this.
"""

import numpy as np

from ..numerics import sparse
from ..numerics.sparse import Array
from .block import Block, Iterate
from .continuation import follow

SHARE_OF_BALANCES = 0.06
ITERATIONS = 30


def open_balances(block: Block, start: Array, share: float = SHARE_OF_BALANCES) -> Array | None:
    lengths = sparse.row_counts(block.system.pattern)
    is_kept = lengths <= np.sort(lengths)[int((1 - share) * block.size)]
    if is_kept.all() or (point := block.at(start)) is None:
        return None
    point = _nearest_consistent(block, point, is_kept)
    missed = point.residuals
    return follow(
        block, point.values, lambda at, reached: (at.residuals - (1 - reached) * missed, at.entries), 1e-3
    )


def _nearest_consistent(block: Block, point: Iterate, is_kept: Array) -> Iterate:
    """A variable that is linear, or that nobody gave a start, moves for free."""
    damping, is_free = 1e-2, (point.values == 0) | ~block.is_nonlinear
    for _ in range(ITERATIONS):
        if point.errors[is_kept].max() < 1e-6 or damping > 1e4:
            break
        sizes, is_unset = block.sizes(point.values, 0.1), point.values == 0
        terms = block.row_sums(block.terms(point.entries, sizes)) + np.abs(point.residuals)
        weights = is_kept / np.maximum(terms, 1e-300)
        penalties = damping * np.where(is_unset, 1e-16, np.where(is_free, 1e-8, 1.0))
        trial = block.at(block.moved(point.values, block.short_step(point, sizes, weights, penalties)))
        before = np.linalg.norm(weights * point.residuals)
        # Rows with an unset variable show their size only after the first step.
        if trial and (
            np.linalg.norm(weights * trial.residuals) < before or is_unset.sum() > (trial.values == 0).sum()
        ):
            point, damping = trial, max(damping / 10, 1e-12)
        else:
            damping *= 10
    return point
