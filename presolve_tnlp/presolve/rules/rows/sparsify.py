"""An equality whose pattern lies inside another linear row is subtracted from it, which causes no fill.

The undo multiplies the multipliers by the transposed row operations.
"""

from dataclasses import replace

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import LOWER, UPPER
from ....numerics import sparse
from ....numerics.csr import Csr
from ....numerics.pivots import scatter
from ....plan.plan import LinearRows

MAX_ROUNDS = 8
MAX_GROWTH = 100.0
MAX_COMPARISONS = 5_000_000


def sparsify(linear: LinearRows) -> LinearRows:
    for _ in range(MAX_ROUNDS):
        targets, pivots, factors = _choose(linear)
        if not targets.size:
            break
        size = linear.rows.size
        operation = Csr.from_diagonal(np.ones(size)) + Csr.from_triplets(
            factors, targets, pivots, (size, size)
        )
        offset = linear.offset.copy()
        offset[targets] += factors * (offset[pivots] - linear.limits[LOWER, pivots])
        matrix = sparse.multiply(operation, linear.matrix)
        linear = replace(linear, matrix=matrix, offset=offset, mix=operation @ linear.mix)
    return linear


def _choose(linear: LinearRows) -> tuple[Indices, Indices, Floats]:
    """One operation per target row, cancelling as many entries as any single factor can."""
    matrix, height = linear.matrix, linear.rows.size
    targets, pivots = _pairs_to_try(linear)
    pair, entries = sparse.expand(matrix.indptr, pivots)
    if not pair.size:
        return targets, pivots, np.zeros(0)
    ratios = -np.ravel(matrix.to_scipy()[targets[pair], matrix.indices[entries]]) / matrix.data[entries]
    peaks = sparse.group_max(sparse.entry_rows(matrix), np.abs(matrix.data), height)
    usable = ~sparse.group_any(pair, ratios == 0, pivots.size)[pair]
    usable &= np.abs(ratios) * peaks[pivots[pair]] <= MAX_GROWTH * peaks[targets[pair]]
    order = np.flatnonzero(usable)[np.lexsort((ratios[usable], pair[usable]))]
    pair, ratios = pair[order], ratios[order]
    is_new = np.ones(pair.size, dtype=bool)
    is_new[1:] = (np.diff(pair) != 0) | (np.diff(ratios) > 1e-13 * np.abs(ratios[1:]))
    cancelled = np.bincount(np.cumsum(is_new) - 1)
    targets, pivots, ratios = targets[pair[is_new]], pivots[pair[is_new]], ratios[is_new]

    # A row that would vanish is a dependent one, and not this rule's business.
    options = np.flatnonzero(cancelled < sparse.row_counts(matrix)[targets])
    best = options[sparse.group_argmin(targets[options], -1.0 * cancelled[options], height)]
    # Ordering the rows keeps the operations triangular, and so invertible.
    rank = sparse.row_counts(matrix) + scatter(np.arange(height))
    best = best[rank[pivots[best]] < rank[targets[best]]]
    return targets[best], pivots[best], ratios[best]


def _pairs_to_try(linear: LinearRows) -> tuple[Indices, Indices]:
    """A row that covers an equality must occur in that equality's shortest column."""
    matrix, lengths = linear.matrix, sparse.row_counts(linear.matrix)
    equalities = sparse.keep_rows(matrix, linear.limits[LOWER] == linear.limits[UPPER])
    rows, counts = sparse.entry_rows(equalities), sparse.column_counts(matrix)[equalities.indices]
    shortest = sparse.group_argmin(rows, 1.0 * counts, lengths.size)
    shortest = shortest[np.cumsum(counts[shortest] * lengths[rows[shortest]]) <= MAX_COMPARISONS]
    by_column = matrix.T
    owner, entries = sparse.expand(by_column.indptr, equalities.indices[shortest])
    targets, pivots = by_column.indices[entries], rows[shortest][owner]
    keep = (targets != pivots) & (lengths[targets] >= lengths[pivots])
    return targets[keep], pivots[keep]
