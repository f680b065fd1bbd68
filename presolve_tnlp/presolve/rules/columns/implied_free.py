"""A linear variable whose bounds some rows imply is eliminated like a free one, if the fill is small.

The adjoint solve is the undo, and the dropped bounds get no multiplier.
"""

import numpy as np

from ....model.arrays import Indices, Mask
from ....numerics import sparse
from ....numerics.pivots import independent_pivots
from ...reductions import Reductions, Substitute
from ...workspace import EXACT, Workspace
from ..aggregation.candidates import Candidates, compact_pivots
from .implied import ImpliedBounds

MAX_GROWTH = 10
MIN_STRENGTH = 1e-2
NONE = -1


def remove_implied_free(work: Workspace) -> Reductions:
    # A variable that a nonlinear row could define is better left to that row.
    eligible = work.linear_columns & (
        sparse.column_counts(sparse.keep_rows(work.matrix, ~work.is_linear)) == 0
    )
    if not eligible.any():
        return
    candidates = Candidates.of(work, work.matrix, work.is_linear)
    growth = candidates.growth(work.curvature)
    usable = eligible[candidates.columns] & (growth <= MAX_GROWTH) & (candidates.strength >= MIN_STRENGTH)
    usable &= candidates.is_tame & compact_pivots(work, candidates.rows, candidates.columns)
    if not usable.any():
        return
    implied = ImpliedBounds(work, work.live_rows & work.is_linear)
    witness = _shortest_witnesses(work, implied)
    usable &= ((witness != NONE) | np.isinf(work.bounds[EXACT])).all(axis=0)[candidates.columns]
    if not usable.any():
        return
    rows, columns = candidates.rows[usable], candidates.columns[usable]
    chosen = independent_pivots(work.matrix, rows, columns, growth[usable])
    chosen = chosen[np.argsort(growth[usable][chosen], kind="stable")]
    chosen = chosen[_free_of_circles(work, implied, witness[:, columns[chosen]], columns[chosen])]
    sides, local = np.nonzero(witness[:, columns[chosen]] != NONE)
    yield from implied.drop(sides, witness[sides, columns[chosen][local]])
    yield Substitute(rows[chosen], columns[chosen])


def _shortest_witnesses(work: Workspace, implied: ImpliedBounds) -> Indices:
    """Per side and column, an entry of `implied` that makes the bound redundant."""
    witness, lengths = np.full((2, work.n), NONE), sparse.row_counts(work.matrix)
    for side, holds in enumerate(implied.holds):
        entries = np.flatnonzero(holds)
        best = entries[
            sparse.group_argmin(implied.columns[entries], 1.0 * lengths[implied.rows[entries]], work.n)
        ]
        witness[side, implied.columns[best]] = best
    return witness


def _free_of_circles(work: Workspace, implied: ImpliedBounds, witness: Indices, columns: Indices) -> Mask:
    """Of two columns where one's bound may rest on the other's, the later one has to wait."""
    position = np.full(work.n, NONE)
    position[columns] = np.arange(columns.size)
    sides, local = np.nonzero(witness != NONE)
    owner, entries = sparse.expand(work.matrix.indptr, implied.rows[witness[sides, local]])
    mine, theirs = local[owner], position[work.matrix.indices[entries]]
    keep = np.ones(columns.size, dtype=bool)
    keep[np.maximum(mine, theirs)[(theirs != NONE) & (theirs != mine)]] = False
    return keep
