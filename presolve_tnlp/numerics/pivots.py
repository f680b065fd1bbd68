"""Sets of pivots that can be eliminated together."""

import numpy as np

from . import sparse
from .csr import Csr
from .partition import dependencies
from .sparse import Array, group_argmin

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
    first, second = dependencies(incidence, rows[pool], columns[pool])
    swap = cost[pool[first]] > cost[pool[second]]
    tied = cost[pool[first]] == cost[pool[second]]
    swap |= tied & (first > second)
    cheaper, dearer = np.where(swap, second, first), np.where(swap, first, second)

    undecided = np.ones(pool.size, dtype=bool)
    chosen = np.zeros(pool.size, dtype=bool)
    for _ in range(4):
        winners = undecided.copy()
        winners[dearer] = False
        chosen |= winners
        undecided &= ~winners
        undecided[dearer[winners[cheaper]]] = False
        open_edges = undecided[cheaper] & undecided[dearer]
        cheaper, dearer = cheaper[open_edges], dearer[open_edges]
    return pool[chosen]


def elimination_matrix(matrix: Csr, rows: Array, columns: Array) -> tuple[Csr, Array]:
    """The matrix that replaces each pivot column by the rest of its row, and the pivots.

    `columns` must ascend, and none may occur in another of the `rows`.
    """
    n = matrix.shape[1]
    owner, entries = sparse.expand(matrix.indptr, rows)
    is_pivot = matrix.indices[entries] == columns[owner]
    pivots = matrix.data[entries[is_pivot]]
    owner, entries = owner[~is_pivot], entries[~is_pivot]

    counts = np.ones(n, dtype=np.intp)
    counts[columns] = np.bincount(owner, minlength=rows.size)
    indptr = sparse.pointers(counts)
    indices, values = np.repeat(np.arange(n), counts), np.ones(indptr[-1])
    slots = sparse.expand(indptr, columns)[1]
    indices[slots], values[slots] = matrix.indices[entries], -matrix.data[entries] / pivots[owner]
    return Csr(values, indices, indptr, (n, n)), pivots


def greedy_triangular(incidence: Csr, eligible: Array) -> Array:
    """Entry positions from one pass over the rows: take an eligible column that no taken row uses."""
    indptr, indices, allowed = incidence.indptr.tolist(), incidence.indices.tolist(), eligible.tolist()
    used = bytearray(incidence.shape[1])
    chosen = []
    for row in np.flatnonzero(np.diff(incidence.indptr)).tolist():
        entries = range(indptr[row], indptr[row + 1])
        for entry in entries:
            if allowed[entry] and not used[indices[entry]]:
                chosen.append(entry)
                for other in entries:
                    used[indices[other]] = 1
                break
    return np.array(chosen, dtype=np.intp)
