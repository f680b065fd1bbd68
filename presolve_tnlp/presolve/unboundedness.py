"""A direction along which the objective improves for ever."""

import numpy as np

from ..model.errors import try_at
from ..model.point import Linearisation
from ..numerics.exact import combine_exactly
from ..plan.explanation import Explanation
from .workspace import Unbounded, Workspace

ROUNDING = 1e-11


def explain_ray(work: Workspace, unbounded: Unbounded) -> Explanation | None:
    """`proved` is about the direction, checked on the original; a feasible point is still needed."""
    task, model = work.task.users, work.task.users.model
    direction = unbounded.direction / work.task.factors[model.m :]
    at = try_at(Linearisation.at, model, work.task.users_x(work.lift(work.interior_start())))
    if at is None:
        return None
    variables = np.flatnonzero(direction)
    along = at.extended_jacobian[:, variables]
    size = abs(along) @ np.abs(direction[variables])
    proved = bool(task.known_linear_columns[variables].all() and np.isfinite(along.data).all())
    # However slowly a row gets closer, it gets there.
    exact = combine_exactly(along, direction[variables], np.isinf(task.limits.exact)) if proved else None
    slope = at.gradient[variables] @ (exact[0] if exact else direction[variables])
    least = task.settings.number("acceptable_tol") / task.scaling.objective
    least += ROUNDING * np.abs(at.gradient[variables]) @ np.abs(direction[variables])
    proved = bool(exact and task.settings.sense * slope < -least)

    moves = [f"{model.names.variable(j)} changes by {direction[j]:.6g} per step" for j in variables.tolist()]
    chain = [*moves, f"the objective changes by {slope:.6g} per step, and no row or bound gets closer"]
    template = (
        f"The objective {'improves' if proved else 'appears to improve'} without limit along {{variables}}."
    )
    return Explanation.of(
        model, np.flatnonzero(size[: model.m]).tolist(), variables.tolist(), proved, template, chain
    )
