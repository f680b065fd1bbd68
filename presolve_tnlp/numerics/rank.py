"""Linearly dependent rows of a sparse matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import sparse
from .clock import checkpoint
from .csr import Csr
from .lu import factorise_symmetric
from .order import components
from .sparse import Array

# Pivots of the Gram matrix are squared distances from the span of the rows before.
SUSPICIOUS_PIVOT, REGULARISATION = 1e-8, 1e-14
MAX_RESIDUAL = 1e-11
# A dense column makes the Gram matrix dense, which only a small one can afford.
MAX_GRAM_TERMS, SMALL, TERMS_PER_ENTRY = 5e7, 1500, 100
BATCH, MAX_BATCHES = 64, 32
MAX_PEELS = 30


def dependent_rows(matrix: Csr, tolerance: float = MAX_RESIDUAL) -> Iterator[tuple[Array, Csr]]:
    """Batches of (rows, weights) with `weights @ matrix = 0` and weight 1 on the row itself.

    The rows can all be removed together without lowering the rank. Empty rows are not reported,
    and neither is anything if the matrix is too dense to factorise. The search ends after some two
    thousand rows of one connected part.
    """
    core = _core(matrix)
    part = sparse.take_rows(matrix, core)
    affordable = MAX_GRAM_TERMS if core.size <= SMALL else TERMS_PER_ENTRY * part.nnz
    if core.size < 2 or (sparse.column_counts(part) ** 2.0).sum() > affordable:
        return
    for _ in range(2):
        part = part @ Csr.from_diagonal(
            1 / sparse.group_max(part.indices, np.abs(part.data), part.shape[1], 1e-300) ** 0.5
        )
    norms = np.sqrt(sparse.group_sum(sparse.entry_rows(part), part.data**2, core.size))
    part = sparse.with_values(part, part.data / np.repeat(norms, sparse.row_counts(part)))
    if (factors := _factorise_gram(part)) is None:
        return
    suspect = np.abs(factors.pivots) < SUSPICIOUS_PIVOT
    basis = part[~suspect]
    if not suspect.any() or (factors := _factorise_gram(basis)) is None:
        return
    # Rows of unconnected parts share a right-hand side.
    labels = components(sparse.entry_rows(part), core.size + part.indices, sum(part.shape))[1]
    row_label, column_label = labels[: core.size], labels[core.size :]
    suspects = np.flatnonzero(suspect)[np.argsort(row_label[suspect], kind="stable")]
    turn = np.arange(suspects.size) - np.searchsorted(row_label[suspects], row_label[suspects])
    for first in range(0, min(int(turn.max()) + 1, BATCH * MAX_BATCHES), BATCH):
        checkpoint()
        batch, sides = (
            suspects[turn // BATCH == first // BATCH],
            turn[turn // BATCH == first // BATCH] - first,
        )
        weights = np.zeros((core.size, int(sides.max()) + 1))
        weights[batch, sides] = 1.0
        residual = part.T @ weights
        for _ in range(3):
            correction = factors.solve(basis @ residual)
            weights[~suspect] -= correction
            residual -= basis.T @ correction
        misses = np.zeros((int(labels.max()) + 1, weights.shape[1]))
        np.maximum.at(misses, column_label, np.abs(residual))
        confirmed = misses[row_label[batch], sides] <= tolerance
        batch, owner = batch[confirmed], np.full(misses.shape, -1)
        owner[row_label[batch], sides[confirmed]] = np.arange(batch.size)
        rows, sides = np.nonzero((np.abs(weights) >= 1e-12) & (owner[row_label] >= 0))
        owners = owner[row_label[rows], sides]
        values = weights[rows, sides] * norms[batch[owners]] / norms[rows]
        yield core[batch], Csr.from_triplets(values, owners, core[rows], (batch.size, matrix.shape[0]))


def _core(matrix: Csr) -> Array:
    """A row that has a column to itself depends on no other."""
    rows, columns = sparse.entry_rows(matrix), matrix.indices
    for _ in range(MAX_PEELS):
        alone = np.bincount(columns, minlength=matrix.shape[1])[columns] == 1
        if not alone.any():
            break
        keep = ~sparse.group_any(rows, alone, matrix.shape[0])[rows]
        rows, columns = rows[keep], columns[keep]
    return sparse.occurring(rows)


def _factorise_gram(rows: Csr) -> Any:
    return factorise_symmetric(rows @ rows.T + Csr.from_diagonal(np.full(rows.shape[0], REGULARISATION)))
