"""Sides of linear rows that the bounds already imply. Their multiplier is zero."""

import numpy as np

from ....model.limits import OUTWARD
from ....numerics.activity import ROUNDING
from ...reductions import DropRows, Reductions, SetLimits
from ...workspace import EXACT, Workspace
from .support import rely_on_bounds


def remove_redundant_rows(work: Workspace) -> Reductions:
    inequalities = work.removable_rows & work.is_linear & ~work.is_equality
    if not inequalities.any():
        return
    rows, activity = work.activity(inequalities)
    limits = work.limits[EXACT][:, rows] - work.offset[rows]
    implied = np.isfinite(limits) & (OUTWARD * (limits - activity.range) >= -ROUNDING * activity.size)
    sides, local = np.nonzero(implied)
    if not local.size:
        return
    yield rely_on_bounds(work, rows[local], sides)
    yield SetLimits(np.s_[:, sides, rows[local]], OUTWARD[sides, 0] * np.inf)
    yield DropRows(rows[np.isinf(work.limits[EXACT][:, rows]).all(axis=0)])
