"""Rows without variables are checked and dropped. Their multiplier is zero."""

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import UPPER, excess
from ....numerics import sparse
from ...ledger import TOLERABLE, Contradiction, Ledger
from ...workspace import Workspace


def check_constant_rows(work: Ledger, rows: Indices, values: Floats) -> None:
    limits = work.limits[TOLERABLE][:, rows]
    misses = excess(values, limits)
    if not (misses <= 0).all():
        worst = np.argmax(misses / work.task.feasibility_tolerance[rows])
        raise Contradiction(work, [int(values[worst] > limits[UPPER, worst])], [rows[worst]], [1.0])


def remove_empty_rows(work: Workspace) -> bool:
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(work.matrix) == 0))
    check_constant_rows(work, rows, work.offset[rows])
    work.live_rows[rows] = False
    return bool(rows.size)
