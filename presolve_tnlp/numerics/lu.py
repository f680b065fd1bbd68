"""Sparse LU for matrices that may be singular: our own, and SciPy's SuperLU for many right-hand sides.

After an exactly zero pivot SuperLU reads uninitialised memory, and can crash the process. So it
gets no structurally singular matrix, and a jitter in the last digits prevents exact cancellation.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import sparse
from ._lu import SparseLu
from .csr import Csr
from .minimum_degree import minimum_degree
from .partition import UNMATCHED, BlockOrder, maximum_matching
from .sparse import Array

JITTER = 5e-14
# Supernodes cost more than they save where rows are shorter than this.
SHORT_ROW = 5
# A line is dense with this many times the square root of the size in entries.
DENSE = 10
# A block up to this size is factorised sooner than it is ordered.
SMALL_BLOCK = 30


def elimination_order(square: Csr, block: Array) -> Array:
    """An order of the rows with little fill, whichever pivots are taken. Row k is matched to column k.

    The pairs of a `block` need only those of blocks with lower numbers, so nothing fills in between blocks.
    """
    size, is_large = block.size, np.bincount(block)[block] > SMALL_BLOCK
    if not is_large.any():
        return np.argsort(block, kind="stable")
    rows = sparse.entry_rows(square)
    inside = sparse.keep_entries(square, is_large[rows] & (block[rows] == block[square.indices]))
    links = sparse.keep_entries(inside, (sparse.column_counts(inside) <= DENSE * size**0.5)[inside.indices])
    links = sparse.with_values(links, np.ones(links.nnz))
    order = _by_degree(links @ links.T)
    return order[np.argsort(block[order], kind="stable")]


def _by_degree(symmetric: Csr) -> Array:
    graph = sparse.keep_entries(symmetric, sparse.entry_rows(symmetric) != symmetric.indices)
    starts, neighbours = graph.indptr.astype(np.intc), graph.indices.astype(np.intc)
    return minimum_degree(starts, neighbours, np.ones(graph.shape[0], np.intc))


def factorise(square: Csr) -> SparseLu | None:
    """None if a pivot is missing. Numerical singularity shows only as huge solutions."""
    size = square.shape[0]
    if not (size and np.isfinite(square.data).all()):
        return None
    square, rows = square.without_zeros(), np.arange(size)
    is_diagonal = np.count_nonzero(sparse.entry_rows(square) == square.indices) == size
    matched = rows if is_diagonal else maximum_matching(square)
    if (matched == UNMATCHED).any():
        return None
    paired = Csr(square.data, np.argsort(matched)[square.indices], square.indptr, square.shape)
    lu = SparseLu(square, elimination_order(paired, BlockOrder.of(paired, rows, rows).ranks), np.ones(size))
    return lu if lu.reciprocal_pivots.all() else None


class SymmetricFactors(NamedTuple):
    solve: Callable[[Array], Array]
    pivots: Array


def factorise_symmetric(matrix: Csr) -> SymmetricFactors | None:
    """An LDL' with diagonal pivots, for matrices that are definite or nearly so."""
    lu = SparseLu(matrix, _by_degree(abs(matrix) + abs(matrix).T), None)
    if not (reciprocals := lu.reciprocal_pivots).all():
        return None
    return SymmetricFactors(lambda right: np.apply_along_axis(lu.solve, 0, right), 1 / reciprocals)


class NearestSteps:
    """Regularised least squares with matrices of one pattern, which may have any shape."""

    def __init__(self, pattern: Csr) -> None:
        (self._height, self._width), count = pattern.shape, pattern.nnz
        size, entries = self._height + self._width, sparse.with_values(pattern, np.arange(count))
        left, right = map(Csr.from_diagonal, np.split(count + np.arange(size), [self._width]))
        self._augmented = Csr.from_blocks([[left, entries.T], [entries, right]])
        self._sources = self._augmented.data.astype(np.intp)
        self._symmetric_order = _by_degree(self._augmented)

    def step(self, entries: Array, right: Array, penalties: Array) -> Array:
        """The x that minimises |matrix @ x - right|^2 + penalties @ x^2.

        Pivots on the diagonal take a third of the time, and will do unless the penalties are tiny.
        """
        balance = np.sqrt(penalties.max())
        values = np.concatenate([entries, penalties / balance, np.full(self._height, -balance)])
        matrix = sparse.with_values(self._augmented, values[self._sources])
        right = np.concatenate([np.zeros(self._width), right])
        lu = SparseLu(matrix, self._symmetric_order, None)
        solution = lu.solve(right)
        correction = lu.solve(right - matrix @ solution)[: self._width]
        if np.linalg.norm(correction) <= 1e-3 * np.linalg.norm(solution[: self._width]):
            return solution[: self._width] + correction
        return SparseLu(matrix, self._pivoting_order, np.ones(right.size)).solve(right)[: self._width]

    @cached_property
    def _pivoting_order(self) -> Array:
        return elimination_order(self._augmented, np.zeros(self._symmetric_order.size, np.intp))


def _superlu(transpose: Csr, **options: Any) -> Any:
    from scipy.sparse.linalg import splu

    return splu(transpose.to_scipy().T, **options)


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
