"""A direction along which the objective improves for ever."""

import numpy as np

from ..model.errors import attempt
from ..model.limits import LOWER, UPPER
from ..model.point import Linearisation
from ..plan.explanation import Explanation
from .workspace import Unbounded, Workspace

ROUNDING = 1e-11


def explain_ray(work: Workspace, unbounded: Unbounded) -> Explanation | None:
    """`proved` is about the direction, checked on the original; a feasible point is still needed."""
    task, model, direction = work.task, work.task.model, unbounded.direction
    at = attempt(Linearisation.at, model, work.lift(work.interior_start()))
    if at is None:
        return None
    variables = np.flatnonzero(direction)
    along = at.extended_jacobian[:, variables]
    change, size = along @ direction[variables], abs(along) @ np.abs(direction[variables])
    has_side = np.isfinite(task.limits.exact)
    blocked = ((change > ROUNDING * size) & has_side[UPPER]) | ((change < -ROUNDING * size) & has_side[LOWER])
    slope = at.gradient[variables] @ direction[variables]
    improves = task.settings.sense * slope * task.scaling.objective < -task.settings.number("acceptable_tol")
    proved = bool(improves and not blocked.any() and task.known_linear_columns[variables].all())

    moves = [f"{model.names.variable(j)} changes by {direction[j]:.6g} per step" for j in variables.tolist()]
    chain = [*moves, f"the objective changes by {slope:.6g} per step, and no row or bound gets closer"]
    template = (
        f"The objective {'improves' if proved else 'appears to improve'} without limit along {{variables}}."
    )
    return Explanation.of(
        model, np.flatnonzero(size[: model.m]).tolist(), variables.tolist(), proved, template, chain
    )
