"""Small vectorised operations on CSR matrices and grouped values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array = NDArray[Any]

# A sum this small beside its terms is rounding noise.
CANCELLED = 1e-12


def row_counts(matrix: csr_array) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def column_counts(matrix: csr_array) -> Array:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def entry_rows(matrix: csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), row_counts(matrix))


def pointers(counts: Array) -> Array:
    result = np.zeros(counts.size + 1, dtype=np.intp)
    np.cumsum(counts, out=result[1:])
    return result


def expand(indptr: Array, rows: Array) -> tuple[Array, Array]:
    """For all entries of `rows`: which of the rows each belongs to, and its storage position."""
    starts = indptr[rows]
    counts = indptr[rows + 1] - starts
    owner = np.repeat(np.arange(rows.size), counts)
    return owner, np.arange(owner.size) + (starts - np.cumsum(counts) + counts)[owner]


def from_sorted(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> csr_array:
    """A CSR matrix from entries that are already grouped by ascending row."""
    indptr = pointers(np.bincount(rows, minlength=shape[0]))
    return csr_array((values, columns.astype(np.int32), indptr.astype(np.int32)), shape=shape)


def keep_entries(matrix: csr_array, keep: Array) -> csr_array:
    indptr = pointers(keep)[matrix.indptr].astype(matrix.indices.dtype)
    return csr_array((matrix.data[keep], matrix.indices[keep], indptr), shape=matrix.shape)


def keep_rows(matrix: csr_array, keep: Array) -> csr_array:
    """Empty the other rows; the shape stays."""
    return keep_entries(matrix, np.repeat(keep, row_counts(matrix)))


def with_values(matrix: csr_array, values: Array) -> csr_array:
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def group_sum(groups: Array, values: Array, size: int) -> Array:
    return np.bincount(groups, values, size).astype(float, copy=False)


def group_max(groups: Array, values: Array, size: int, initial: float = 0.0) -> Array:
    """NaN values propagate."""
    result = np.full(size, initial, dtype=values.dtype)
    np.maximum.at(result, groups, values)
    return result


def group_any(groups: Array, flags: Array, size: int) -> Array:
    result = np.zeros(size, dtype=bool)
    result[groups[flags]] = True
    return result


def group_argmin(groups: Array, values: Array, size: int) -> Array:
    """The position of one smallest value in each group that has any, in ascending position."""
    best = np.full(size, np.inf)
    np.minimum.at(best, groups, values)
    tied = np.flatnonzero(values == best[groups])
    winner = np.empty(size, dtype=np.intp)
    winner[groups[tied]] = tied
    return tied[winner[groups[tied]] == tied]


def multiply(left: csr_array, right: csr_array) -> csr_array:
    """The product, without entries that cancel. NaN marks an unknown value and spreads."""
    product = left @ right
    if not product.nnz:
        return product
    sizes = np.abs(product.data)
    ceiling = np.fmax.reduce(np.abs(left.data)) * np.fmax.reduce(np.abs(right.data))
    suspects = np.flatnonzero(sizes < CANCELLED * ceiling)
    if not suspects.size:
        return product
    rows = np.searchsorted(product.indptr, suspects, side="right") - 1
    touched, local = np.unique(rows, return_inverse=True)
    terms = (abs(left[touched]) @ abs(right))[local, product.indices[suspects]]
    keep = np.ones(product.nnz, dtype=bool)
    keep[suspects] = sizes[suspects] >= CANCELLED * np.asarray(terms).ravel()
    return keep_entries(product, keep)
