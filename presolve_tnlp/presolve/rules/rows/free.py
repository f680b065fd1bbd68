"""Rows without a finite side, linear or not. Their multiplier is zero."""

import numpy as np

from ...ledger import EXACT
from ...workspace import Workspace


def remove_free_rows(work: Workspace) -> bool:
    rows = np.flatnonzero(work.removable_rows & np.isinf(work.limits[EXACT]).all(axis=0))
    if rows.size:
        work.drop_rows(rows)
    return bool(rows.size)
