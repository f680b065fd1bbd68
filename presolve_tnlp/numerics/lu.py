"""Sparse LU for matrices that may be singular.

After an exactly zero pivot SuperLU reads uninitialised memory, and can crash the process. So it
gets no structurally singular matrix, and a jitter in the last digits prevents exact cancellation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import sparse
from ._lu import SparseLu
from .csr import Csr
from .partition import UNMATCHED, BlockOrder, maximum_matching
from .pivots import scatter
from .sparse import Array

JITTER = 5e-14
# Supernodes cost more than they save where rows are shorter than this.
SHORT_ROW = 5
# Factors that outgrow this need an ordering, which SuperLU has.
FILL, SMALL_FACTORS = 3, 5000
# A line is dense with this many times the square root of the size in entries.
DENSE = 10


def factorise_nearly_triangular(square: Csr) -> Any:
    """As `factorise_transpose`, for single right-hand sides, and much quicker if the blocks are small."""
    size = square.shape[0]
    if not (size and np.isfinite(square.data).all()):
        return None
    square, rows = square.without_zeros(), np.arange(size)
    is_diagonal = np.count_nonzero(sparse.entry_rows(square) == square.indices) == size
    matched = rows if is_diagonal else maximum_matching(square)
    if (matched == UNMATCHED).any():
        return None
    # Rows that others depend on come first, so that nothing fills in outside the blocks.
    order = np.argsort(-BlockOrder.of(square, rows, matched).block_of_pair, kind="stable")
    lu = SparseLu(square, order, matched, FILL * square.nnz + SMALL_FACTORS)
    return lu if lu.is_complete else None if lu.is_singular else factorise_transpose(square)


def _superlu(transpose: Csr, *arguments: Any, **options: Any) -> Any:
    from scipy.sparse.linalg import splu

    return splu(transpose.to_scipy().T, *arguments, **options)


def factorise_transpose(square: Csr, only_to_solve: bool = True) -> Any:
    """SuperLU's factors of `square.T`, or None. Numerical singularity shows only as huge solutions."""
    if not (square.shape[0] and np.isfinite(square.data).all()):
        return None
    square = sparse.keep_entries(square, square.data != 0)
    has_full_diagonal = np.count_nonzero(sparse.entry_rows(square) == square.indices) == square.shape[0]
    if not has_full_diagonal and (maximum_matching(square) == UNMATCHED).any():
        return None
    square = sparse.with_values(
        square, square.data * (1 + JITTER * np.random.default_rng(0).random(square.nnz))
    )
    options = {"relax": 1, "panel_size": 1} if square.nnz < SHORT_ROW * square.shape[0] else {}
    is_dense = sparse.column_counts(square) > DENSE * np.sqrt(square.shape[0])
    try:
        if only_to_solve and is_dense.any():
            return _DenseLast(square, is_dense, options)
        return _superlu(square, **options)
    except RuntimeError:
        return None


class _DenseLast:
    """One early pivot in a dense line would fill the rest, so those lines are made to look small."""

    def __init__(self, square: Csr, is_dense: Array, options: dict[str, int]) -> None:
        self._scale = np.where(is_dense, 2.0**-30, 1.0)
        self._lu = _superlu(sparse.with_values(square, square.data * self._scale[square.indices]), **options)

    def solve(self, right: Array, trans: str = "N") -> Array:
        scale = self._scale if right.ndim == 1 else self._scale[:, None]
        return self._lu.solve(scale * right) if trans == "N" else scale * self._lu.solve(right, trans)


class SymmetricFactors(NamedTuple):
    solve: Callable[[Array], Array]
    pivots: Array


def factorise_symmetric(matrix: Csr) -> SymmetricFactors | None:
    """An LDL' with diagonal pivots, for matrices that are definite or nearly so."""
    try:
        lu = _superlu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return (
        SymmetricFactors(lu.solve, lu.U.diagonal()[lu.perm_c])
        if np.array_equal(lu.perm_r, lu.perm_c)
        else None
    )


def nearest_step(matrix: Csr, right: Array, damping: float) -> Array:
    """The x that minimises |matrix @ x - right|^2 + damping |x|^2, or NaN."""
    height, width = matrix.shape
    identity, damped = Csr.from_diagonal(np.ones(width)), Csr.from_diagonal(np.full(height, -damping))
    system = Csr.from_blocks([[identity, matrix.T], [matrix, damped]])
    factors = factorise_transpose(system)
    return factors.solve(np.append(np.zeros(width), right))[:width] if factors else np.full(width, np.nan)


class Equilibrated:
    """An LU that survives singular parts: they show as huge solutions. Inactive rows solve to 0.

    The pattern must hold the diagonal.
    """

    def __init__(self, pattern: Csr, entries: Array, active: Array) -> None:
        size, rows, columns = active.size, sparse.entry_rows(pattern), pattern.indices
        self._active = active
        values = np.where(active[rows], entries, 0.0)
        self.row_scale = _reciprocal(sparse.group_max(rows, np.abs(values), size))
        values *= self.row_scale[rows]
        self._column_scale = _reciprocal(sparse.group_max(columns, np.abs(values), size))
        values *= self._column_scale[columns]
        for nudge in (~active, 1e-15 * (1 + 8 * scatter(np.arange(size)))):
            values[rows == columns] += nudge
            self._matrix = sparse.with_values(pattern, values)
            self._lu = factorise_nearly_triangular(self._matrix)
            if self._lu is not None:
                return

    def solve(self, right: Array) -> Array:
        """Refined once, so that a root such as 0 comes out exactly."""
        right = np.where(self._active, self.row_scale * right, 0.0)
        first = self._solve(right)
        return self._column_scale * (first + self._solve(right - self._matrix @ first))

    def growth(self) -> Array:
        return np.abs(self._solve(np.random.default_rng(0).uniform(-1.0, 1.0, self._active.size)))

    def _solve(self, right: Array) -> Array:
        if self._lu is None:
            return np.where(self._active, np.inf, 0.0)
        return self._lu.solve(np.where(self._active, right, 0.0), trans="T")


def _reciprocal(sizes: Array) -> Array:
    """Powers of two, so that scaling rounds nothing."""
    return np.ldexp(1.0, -np.frexp(np.where(sizes > 1e-300, sizes, 1.0))[1])
