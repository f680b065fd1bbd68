"""A linear row with one variable is a bound. `MovedLimits` hands the multiplier back to the row."""

import numpy as np

from ....numerics import sparse
from ...moved_limits import move_limits
from ...workspace import Workspace


def remove_singleton_rows(work: Workspace) -> bool:
    matrix = work.matrix
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(matrix) == 1))
    # Ipopt itself would remove a kept variable whose bounds meet.
    rows = rows[~(work.kept_columns[matrix.indices[matrix.indptr[rows]]] & work.is_equality[rows])]
    if rows.size:
        entries = matrix.indptr[rows]
        move_limits(work, rows, work.m + matrix.indices[entries], matrix.data[entries], work.offset[rows])
        work.drop_rows(rows)
    return bool(rows.size)
