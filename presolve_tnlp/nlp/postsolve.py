"""Carrying points between the reduced problem and the user's."""

import numpy as np

from ..model.arrays import Floats
from ..model.point import Linearisation, Point
from ..plan.duals import Duals
from ..plan.plan import Plan


def expand(plan: Plan, at: Linearisation, reduced: Point) -> Point:
    """The user's multipliers for Ipopt's, at the lifted point."""
    task, sense = plan.task, plan.task.settings.sense
    sides = np.zeros_like(plan.limits.exact)
    sides[:, plan.extended_rows] = reduced.sides(sense)
    duals = Duals(at, sense, sides, plan.pivot_rows, plan.pivot_columns)
    for record in reversed(plan.records):
        record.undo(duals)
    sides = duals.all()
    # Rounding can leave a trace on a bound that does not exist.
    sides[:, task.model.m :][np.isinf(task.bounds)] = 0.0
    # Ipopt never reads a slope in a fixed variable, so it need not be finite.
    sides[:, task.model.m :][task.fixed & ~np.isfinite(sides[:, task.model.m :])] = 0.0
    return Point.from_sides(at.x, sides, sense, task.fixed)


def restrict(plan: Plan, u: Floats, full: Point) -> Point:
    """Ipopt's warm start for the user's."""
    sense = plan.task.settings.sense
    sides = full.sides(sense)
    for record in plan.records:
        record.redo(sides)
    return Point.from_sides(u, sides[:, plan.extended_rows], sense)
