"""Linearly dependent rows of a sparse matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from . import sparse
from .clock import checkpoint
from .lu import factorise_symmetric
from .sparse import Array

# Pivots of the Gram matrix are squared distances from the span of the rows before.
SUSPICIOUS_PIVOT, REGULARISATION = 1e-8, 1e-14
MAX_RESIDUAL = 1e-11
MAX_GRAM_TERMS = 5e7
MAX_PEELS = 30


def dependent_rows(matrix: csr_array, tolerance: float = MAX_RESIDUAL) -> Iterator[tuple[Array, csr_array]]:
    """Batches of (rows, weights) with `weights @ matrix = 0` and weight 1 on the row itself.

    The rows can all be removed together without lowering the rank. Empty rows are not reported,
    and neither is anything if the matrix is too dense to factorise.
    """
    core = _core(matrix)
    part = sparse.take_rows(matrix, core)
    if core.size < 2 or (sparse.column_counts(part) ** 2.0).sum() > MAX_GRAM_TERMS:
        return
    for _ in range(2):
        part = part @ diags_array(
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
    for batch in np.array_split(np.flatnonzero(suspect), 1 + suspect.sum() // 64):
        checkpoint()
        residual, weights = part[batch].toarray().T, np.zeros((core.size, batch.size))
        for _ in range(3):
            correction = factors.solve(basis @ residual)
            weights[~suspect] -= correction
            residual -= basis.T @ correction
        weights[np.abs(weights) < 1e-12] = 0.0
        weights[batch, np.arange(batch.size)] = 1.0
        confirmed = np.abs(residual).max(axis=0) <= tolerance
        local = csr_array((weights * norms[batch] / norms[:, None]).T[confirmed])
        shape = (local.shape[0], matrix.shape[0])
        yield core[batch[confirmed]], csr_array((local.data, core[local.indices], local.indptr), shape=shape)


def _core(matrix: csr_array) -> Array:
    """A row that has a column to itself depends on no other."""
    rows, columns = sparse.entry_rows(matrix), matrix.indices
    for _ in range(MAX_PEELS):
        alone = np.bincount(columns, minlength=matrix.shape[1])[columns] == 1
        if not alone.any():
            break
        keep = ~sparse.group_any(rows, alone, matrix.shape[0])[rows]
        rows, columns = rows[keep], columns[keep]
    return np.unique(rows)


def _factorise_gram(rows: csr_array) -> Any:
    return factorise_symmetric((rows @ rows.T + REGULARISATION * eye_array(rows.shape[0])).tocsr())
