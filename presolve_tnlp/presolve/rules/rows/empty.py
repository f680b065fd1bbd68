"""Rows without variables are checked and dropped. Their multiplier is zero."""

import numpy as np

from ....numerics import sparse
from ...moving_limits import check_constant_rows
from ...reductions import DropRows, Reductions
from ...workspace import Workspace


def remove_empty_rows(work: Workspace) -> Reductions:
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(work.matrix) == 0))
    check_constant_rows(work, rows, work.offset[rows])
    if rows.size:
        yield DropRows(rows)
