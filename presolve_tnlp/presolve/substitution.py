"""Eliminating variables through linear equalities. The adjoint solve is the undo."""

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Floats, Indices
from ..model.limits import LOWER
from ..numerics import sparse
from .ledger import EXACT
from .moved_limits import move_limits
from .rules.rows.empty import check_constant_rows
from .workspace import Workspace


def elimination_matrix(matrix: csr_array, rows: Indices, columns: Indices) -> tuple[csr_array, Floats]:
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
    indices, values = np.repeat(np.arange(n, dtype=np.int32), counts), np.ones(indptr[-1])
    slots = sparse.expand(indptr, columns)[1]
    indices[slots], values[slots] = matrix.indices[entries], -matrix.data[entries] / pivots[owner]
    return sparse.assemble(values, indices, indptr, (n, n)), pivots


def substitute(work: Workspace, rows: Indices, columns: Indices) -> None:
    """Eliminate an independent set of pivots, and find a new home for their bounds."""
    order = np.argsort(columns)
    rows, columns = rows[order], columns[order]
    transform, pivots = elimination_matrix(work.matrix, rows, columns)
    step = np.zeros(work.n)
    step[columns] = (work.limits[EXACT, LOWER, rows] - work.offset[rows]) / pivots

    work.pivots.append((rows, columns))
    bounded = columns[work.is_bounded[columns]]
    inputs = sparse.row_counts(transform)[bounded]
    constant, single, general = bounded[inputs == 0], bounded[inputs == 1], bounded[inputs > 1]
    check_constant_rows(work, work.m + constant, step[constant])
    entry = transform.indptr[single]
    move_limits(work, work.m + single, work.m + transform.indices[entry], transform.data[entry], step[single])
    work.hand_over_starts(columns, transform, step)

    work.drop_rows(rows)
    if general.size:
        work.live_rows[work.m + general] = True
        work.offset[work.m + general] = 0.0
        work.matrix = work.matrix + bound_rows(work, general)
    work.substitute(columns, transform, step)


def bound_rows(work: Workspace, columns: Indices) -> csr_array:
    """The extended rows that stand for the bounds of the ascending `columns`."""
    return sparse.from_sorted(work.m + columns, columns, np.ones(columns.size), work.matrix.shape)
