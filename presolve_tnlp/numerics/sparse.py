"""Small vectorised operations on CSR matrices and grouped values."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array = NDArray[Any]

# A sum this small beside its terms is rounding noise.
CANCELLED = 1e-12


def assemble(values: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> csr_array:
    """`csr_array((values, indices, indptr))` without its checks, which dominate on small problems."""
    matrix = csr_array.__new__(csr_array)
    vars(matrix).update(_blank_attributes(*shape))
    index_type = np.int32 if max(indices.size, *shape) < 2**31 else np.int64
    matrix.data = values
    matrix.indices, matrix.indptr = (
        indices.astype(index_type, copy=False),
        indptr.astype(index_type, copy=False),
    )
    return matrix


@lru_cache(maxsize=256)
def _blank_attributes(height: int, width: int) -> dict[str, Any]:
    return vars(csr_array((height, width))) | {"indptr": None}


def row_counts(matrix: csr_array) -> Array:
    return matrix.indptr[1:] - matrix.indptr[:-1]


def column_counts(matrix: csr_array) -> Array:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def entry_rows(matrix: csr_array) -> Array:
    return np.arange(matrix.shape[0]).repeat(row_counts(matrix))


def pointers(counts: Array) -> Array:
    result = np.zeros(counts.size + 1, dtype=np.intp)
    counts.cumsum(out=result[1:])
    return result


def expand(indptr: Array, rows: Array) -> tuple[Array, Array]:
    """For all entries of `rows`: which of the rows each belongs to, and its storage position."""
    starts = indptr[rows]
    counts = indptr[rows + 1] - starts
    owner = np.arange(rows.size).repeat(counts)
    return owner, np.arange(owner.size) + (starts - counts.cumsum() + counts)[owner]


def from_sorted(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> csr_array:
    """A CSR matrix from entries that are already grouped by ascending row."""
    return assemble(values, columns.astype(np.int32), pointers(np.bincount(rows, minlength=shape[0])), shape)


def keep_entries(matrix: csr_array, keep: Array) -> csr_array:
    return assemble(matrix.data[keep], matrix.indices[keep], pointers(keep)[matrix.indptr], matrix.shape)


def keep_rows(matrix: csr_array, keep: Array) -> csr_array:
    """Empty the other rows; the shape stays."""
    counts = row_counts(matrix)
    entries = keep.repeat(counts)
    return assemble(matrix.data[entries], matrix.indices[entries], pointers(counts * keep), matrix.shape)


def take_rows(matrix: csr_array, rows: Array) -> csr_array:
    """`matrix[rows]`."""
    entries, indptr = expand(matrix.indptr, rows)[1], pointers(matrix.indptr[rows + 1] - matrix.indptr[rows])
    return assemble(matrix.data[entries], matrix.indices[entries], indptr, (rows.size, matrix.shape[1]))


def take_columns(matrix: csr_array, columns: Array) -> csr_array:
    """`matrix[:, columns]` for distinct columns, with sorted indices."""
    position = np.full(matrix.shape[1], -1, dtype=np.int32)
    position[columns] = np.arange(columns.size)
    indices = position[matrix.indices]
    keep, shape = indices >= 0, (matrix.shape[0], columns.size)
    part = assemble(matrix.data[keep], indices[keep], pointers(keep)[matrix.indptr], shape)
    part.sort_indices()
    return part


def with_values(matrix: csr_array, values: Array) -> csr_array:
    return assemble(values, matrix.indices, matrix.indptr, matrix.shape)


def magnitudes(matrix: csr_array) -> csr_array:
    return with_values(matrix, np.abs(matrix.data))


def are_equal(first: csr_array, second: csr_array, values: bool = True) -> bool:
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
    rows = np.searchsorted(product.indptr, suspects, side="right") - 1
    if suspects.size:
        row_ceilings = _known_sizes(left) @ (_known_sizes(right) @ np.ones(right.shape[1]))
        is_small = sizes[suspects] < CANCELLED * row_ceilings[rows]
        suspects, rows = suspects[is_small], rows[is_small]
    if not suspects.size:
        return product
    touched, local = np.unique(rows, return_inverse=True)
    terms = (abs(left[touched]) @ abs(right))[local, product.indices[suspects]]
    keep = np.ones(product.nnz, dtype=bool)
    keep[suspects] = sizes[suspects] >= CANCELLED * np.asarray(terms).ravel()
    return keep_entries(product, keep)


def _known_sizes(matrix: csr_array) -> csr_array:
    return with_values(matrix, np.fmax(np.abs(matrix.data), 0.0))
