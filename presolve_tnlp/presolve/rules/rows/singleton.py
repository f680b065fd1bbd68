"""A linear row with one variable is a bound. `MovedLimits` hands the multiplier back to the row."""

import numpy as np

from ....numerics import sparse
from ...reductions import MergeRows, Reductions
from ...workspace import Workspace


def remove_singleton_rows(work: Workspace) -> Reductions:
    matrix = work.matrix
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(matrix) == 1))
    # Ipopt itself would remove a kept variable whose bounds meet.
    rows = rows[~(work.kept_columns[matrix.indices[matrix.indptr[rows]]] & work.is_equality[rows])]
    if rows.size:
        entries = matrix.indptr[rows]
        yield MergeRows(rows, work.m + matrix.indices[entries], matrix.data[entries], work.offset[rows])
