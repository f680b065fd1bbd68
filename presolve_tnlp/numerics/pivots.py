"""Sets of pivots that can be eliminated together."""

from ._pivots import dependencies, elimination, greedy_triangular, independent_set, row_shares
from .csr import Csr
from .sparse import Array, group_argmin

__all__ = [
    "dependencies",
    "elimination_matrix",
    "greedy_triangular",
    "independent_pivots",
    "row_shares",
    "scatter",
]

ROUNDS = 4
_GOLDEN = 0.6180339887498949


def scatter(indices: Array) -> Array:
    """Fixed numbers in [0, 1) without runs, so that ties along a chain do not resolve one by one."""
    return (indices * _GOLDEN) % 1.0


def independent_pivots(incidence: Csr, rows: Array, columns: Array, cost: Array) -> Array:
    """Positions of cheap candidates such that no chosen column occurs in another chosen row."""
    height, width = incidence.shape
    cost = cost + 1e-3 * scatter(rows + 7 * columns)
    pool = group_argmin(rows, cost, height)
    pool = pool[group_argmin(columns[pool], cost[pool], width)]
    return pool[independent_set(*dependencies(incidence, rows[pool], columns[pool]), cost[pool], ROUNDS)]


def elimination_matrix(matrix: Csr, rows: Array, columns: Array) -> tuple[Csr, Array]:
    """The matrix that replaces each pivot column by the rest of its row, and the pivots.

    None of the `columns` may occur in another of the `rows`.
    """
    parts, pivots = elimination(matrix, rows, columns)
    return Csr(*parts, (matrix.shape[1], matrix.shape[1])), pivots
