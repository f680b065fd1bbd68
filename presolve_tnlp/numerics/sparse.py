"""Small operations on sparse matrices and grouped values."""

import numpy as np

from . import _sparse
from ._sparse import entry_rows, expand, group_any, group_argmin, group_max, group_sum, pointers
from .csr import Array, Csr

__all__ = ["Array", "entry_rows", "expand", "group_any", "group_argmin", "group_max", "group_sum", "pointers"]

# A sum this small beside its terms is rounding noise.
CANCELLED = 1e-12


def row_counts(matrix: Csr) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def column_counts(matrix: Csr) -> Array:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def from_sorted(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Csr:
    """From entries that are already grouped by ascending row."""
    return Csr(values, columns.astype(np.intp), pointers(np.bincount(rows, minlength=shape[0])), shape)


def keep_entries(matrix: Csr, keep: Array) -> Csr:
    return Csr(*_sparse.keep(matrix, keep, False), matrix.shape)


def keep_rows(matrix: Csr, keep: Array) -> Csr:
    """Empty the other rows; the shape stays."""
    return Csr(*_sparse.keep(matrix, keep, True), matrix.shape)


def take_rows(matrix: Csr, rows: Array) -> Csr:
    return Csr(*_sparse.take_rows(matrix, rows), (rows.size, matrix.shape[1]))


def take_columns(matrix: Csr, columns: Array) -> Csr:
    """The indices come out sorted."""
    return take_rows(matrix.T, columns).T


def with_values(matrix: Csr, values: Array) -> Csr:
    return Csr(values, matrix.indices, matrix.indptr, matrix.shape)


def are_equal(first: Csr, second: Csr, values: bool = True) -> bool:
    """Entry by entry, as they are stored."""
    pairs = [(first.indptr, second.indptr), (first.indices, second.indices), (first.data, second.data)]
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs[: 2 + values])


def distinct(keys: Array) -> tuple[Array, Array]:
    """`np.unique(keys, return_inverse=True)`, with a sort that is quick on keys that come nearly sorted."""
    order = keys.argsort(kind="stable")
    ordered, is_new = keys[order], np.ones(keys.size, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    slots = np.empty(keys.size, dtype=np.intp)
    slots[order] = is_new.cumsum() - 1
    return ordered[is_new], slots


def occurring(indices: Array) -> Array:
    """In ascending order. `np.unique` would stop to import NumPy's masked arrays."""
    return np.bincount(indices).nonzero()[0]


def multiply(left: Csr, right: Csr) -> Csr:
    """The product, without entries that cancel. NaN marks an unknown value and spreads."""
    return Csr(*_sparse.times_matrix(left, right, CANCELLED), (left.shape[0], right.shape[1]))
