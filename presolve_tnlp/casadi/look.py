"""Whether the rules pay for a CasADi model, whose original runs without Python and so is harder to beat."""

from dataclasses import replace

import numpy as np

from ..model.facts import Facts
from ..model.task import Task
from ..presolve.worth import Look, look_at

# With this few variables and rows together, a problem with an equality is always reduced. It is less than
# for callbacks: a controller with a short horizon is solved many times, and a plan costs more than a solve.
TINY = 20
# A plan needs the expression graph read, and a reduced run has Python in every iteration. Below this size
# of the KKT matrix, that costs more than even a large reduction saves.
LEAST_SIZE = 15_000
# A short run that stalls may as well go on to its end. The rules still come in if it fails.
LEAST_WATCHED_SIZE = 1_000


def look(task: Task) -> Look:
    if found := look_at_size(task):
        return found
    # Without facts, the graph is not read for a look that may say no.
    model = task.model
    blind = model.with_bounds(model.lb, model.ub, model.cl, model.cu, Facts())
    return replace(look_at(replace(task, model=blind)), constant_entries=None)


def look_at_size(task: Task) -> Look | None:
    """None if the counts of rows, variables and equalities leave it open."""
    model = task.model
    freedom = model.n - int(np.count_nonzero(task.limits.is_equality))
    size = 2 * model.m + freedom
    if (model.n + model.m <= TINY and freedom < model.n) or freedom < 0:
        return Look()
    if size >= LEAST_SIZE:
        return None
    reason = (
        f"on a KKT matrix of size {size} the rules cost more than they save, so those that you did not name "
        "are left out"
    )
    return Look(reason, changes_path=size >= LEAST_WATCHED_SIZE)
