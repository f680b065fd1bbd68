"""Rows of a sparse matrix that are multiples of each other."""

import numpy as np

from . import sparse
from ._pivots import rows_with_twins
from .csr import Csr
from .pivots import scatter
from .sparse import Array

SAME = 1e-13


def parallel_rows(matrix: Csr, rows: Array) -> tuple[Array, Array, Array]:
    """Among the non-empty `rows`: (followers, leaders, ratios) with follower = ratio * leader."""
    shared, pattern_key = rows_with_twins(matrix, rows)
    if not shared.any():
        return rows[:0], rows[:0], np.zeros(0)
    rows, pattern_key = rows[shared], pattern_key[shared]
    part = sparse.take_rows(matrix, rows).sorted_indices()
    weights = np.sqrt(1.0 + scatter(np.arange(matrix.shape[1])))
    first = part.data[part.indptr[:-1]]
    normalised = part.data / np.repeat(first, sparse.row_counts(part))
    value_key = sparse.with_values(part, np.arcsinh(normalised)) @ weights

    order = np.lexsort((value_key, pattern_key))
    is_new = np.ones(order.size, dtype=bool)
    is_new[1:] = (np.diff(pattern_key[order]) != 0) | (np.diff(value_key[order]) > 1e-11)
    leaders = order[is_new][np.cumsum(is_new) - 1][~is_new]
    followers = order[~is_new]
    equally_long = sparse.row_counts(part)[leaders] == sparse.row_counts(part)[followers]
    followers, leaders = followers[equally_long], leaders[equally_long]

    owner, mine = sparse.expand(part.indptr, followers)
    theirs = sparse.expand(part.indptr, leaders)[1]
    differs = part.indices[mine] != part.indices[theirs]
    differs |= ~(np.abs(normalised[mine] - normalised[theirs]) <= SAME * np.abs(normalised[mine]))
    same = ~sparse.group_any(owner, differs, followers.size)
    return rows[followers[same]], rows[leaders[same]], first[followers[same]] / first[leaders[same]]
