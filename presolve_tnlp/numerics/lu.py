"""Sparse LU for matrices that may be singular.

After an exactly zero pivot SuperLU reads uninitialised memory, and can crash the process. So it
gets no structurally singular matrix, and a jitter in the last digits prevents exact cancellation.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from . import sparse
from .partition import UNMATCHED, maximum_matching

JITTER = 5e-14
# Supernodes cost more than they save where rows are shorter than this.
SHORT_ROW = 5


def factorise_transpose(square: csr_array) -> Any:
    """SuperLU's factors of `square.T`, or None. Numerical singularity shows only as huge solutions."""
    if not (square.shape[0] and np.isfinite(square.data).all()):
        return None
    square = sparse.keep_entries(square, square.data != 0)
    has_full_diagonal = np.count_nonzero(sparse.entry_rows(square) == square.indices) == square.shape[0]
    if not has_full_diagonal and (maximum_matching(square) == UNMATCHED).any():
        return None
    square.data *= 1 + JITTER * np.random.default_rng(0).random(square.nnz)
    options = {"relax": 1, "panel_size": 1} if square.nnz < SHORT_ROW * square.shape[0] else {}
    try:
        return splu(square.T, **options)
    except RuntimeError:
        return None
