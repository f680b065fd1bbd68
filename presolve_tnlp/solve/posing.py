"""The problem, limits, start and options that Ipopt gets for one attempt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.point import Point
from ..model.settings import OptionValue, Settings, UserScaling
from ..model.task import Task
from ..nlp.original import Original, with_surplus_opened
from ..nlp.overrides import RESUMING, reduced_overrides, reduced_settings
from ..nlp.stack import Stack
from ..plan.options import PresolveOptions
from .attempt import Attempt, Goal
from .deadline import Deadline
from .thresholds import FINISH_ITERATIONS


@dataclass(frozen=True)
class Posed:
    """A problem as Ipopt gets it. `overrides` win over the user's options."""

    problem: Any
    limits: Floats
    start: Point
    settings: Settings
    overrides: dict[str, OptionValue]
    stack: Stack | None = None


def pose_original(
    task: Task, options: PresolveOptions, attempt: Attempt, start: Point, deadline: Deadline
) -> Posed:
    model, settings, goal = task.model, task.settings, attempt.goal
    limits = np.concatenate([model.cl, model.lb, model.cu, model.ub]).reshape(2, -1)
    # The point is judged as Ipopt found it, and moved inside the bounds afterwards.
    overrides: dict[str, OptionValue] = {} if goal is Goal.UNCHECKED else {"honor_original_bounds": "no"}
    is_refused = model.m > model.n and np.count_nonzero(model.cl == model.cu) > model.n
    if is_refused and goal is not Goal.UNCHECKED and options.uses("surplus_rows"):
        limits, overrides["bound_relax_factor"] = with_surplus_opened(task), 0.0
    if goal is Goal.FINISH:
        # The check scales as Ipopt would at the user's start, not at this one.
        rows, variables = np.split(task.scaling.extended_rows, [model.m])
        scaling = UserScaling(settings.sense * task.scaling.objective, variables, rows)
        settings = replace(settings, user_scaling=scaling)
        most = min(FINISH_ITERATIONS, int(deadline.remaining().get("max_iter", FINISH_ITERATIONS)))
        overrides |= RESUMING | {"max_iter": most}
    problem = Original(task, goal is Goal.FEASIBLE, scales=goal is not Goal.FINISH)
    return Posed(problem, limits, attempt.start or start, settings, overrides)


def pose_reduced(stack: Stack, start: Point) -> Posed:
    problem, settings, overrides = stack.problem, reduced_settings(stack), reduced_overrides(stack)
    return Posed(problem, problem.limits.loose, stack.restrict(start), settings, overrides, stack)
