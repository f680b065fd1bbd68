"""Rows without a finite side, linear or not. Their multiplier is zero."""

import numpy as np

from ...reductions import DropRows, Reductions
from ...workspace import EXACT, Workspace


def remove_free_rows(work: Workspace) -> Reductions:
    rows = np.flatnonzero(work.removable_rows & np.isinf(work.limits[EXACT]).all(axis=0))
    if rows.size:
        yield DropRows(rows)
