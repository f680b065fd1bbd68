"""Bounds that one linear row implies, given the bounds of its other variables."""

import numpy as np

from ....model.arrays import Indices, Mask
from ....model.limits import OUTWARD
from ....numerics.activity import Deductions
from ...reductions import Reductions, SetLimits
from ...workspace import EXACT, LOOSE, Workspace
from ..rows.support import share_room


class ImpliedBounds:
    """Covers the entries of the linear rows in `among`; `holds[side, entry]` is about the entry's column."""

    def __init__(self, work: Workspace, among: Mask) -> None:
        self._work = work
        rows, activity = work.activity(among)
        self.rows, self.columns = rows[activity.rows], activity.matrix.indices
        self.coefficients = activity.matrix.data
        self._values, error = activity.implied_bounds(work.limits[EXACT][:, rows] - work.offset[rows])
        bounds = work.bounds[EXACT].take(self.columns, axis=1)
        self.is_absent = np.isinf(bounds)
        tolerance = 1e-11 * (1 + np.abs(bounds))
        self.holds = ~self.is_absent & (OUTWARD * (bounds - self._values) >= -np.minimum(error, tolerance))

    def drop(self, sides: Indices, entries: Indices) -> Reductions:
        """Remove these bounds. None of them may be among the premises of another."""
        work = self._work
        found = Deductions(
            sides,
            self.columns[entries],
            self.rows[entries],
            self.coefficients[entries],
            self._values[sides, entries],
        )
        owner, premises, premise_sides = found.premises(work.matrix)
        room = OUTWARD[sides, 0] * (work.bounds[LOOSE, sides, found.columns] - found.values)
        yield share_room(
            work,
            room * np.abs(found.coefficients),
            np.append(owner, np.arange(sides.size)),
            np.append(premise_sides, found.row_sides),
            np.append(work.m + work.matrix.indices[premises], found.rows),
            np.append(np.abs(work.matrix.data[premises]), np.ones(sides.size)),
        )
        yield SetLimits(np.s_[:, sides, work.m + found.columns], OUTWARD[sides, 0] * np.inf)
