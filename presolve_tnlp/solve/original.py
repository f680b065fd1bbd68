"""Runs on the problem as the user wrote it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..ipopt.run import Outcome
from ..ipopt.status import SUCCESSES, Status
from ..model.arrays import Floats
from ..model.errors import attempt, quiet
from ..model.kkt import UNMEASURABLE, kkt_error
from ..model.limits import OUTWARD
from ..model.point import Linearisation, Point
from ..model.problem import Model
from ..model.settings import OptionValue
from ..model.task import Task
from ..numerics import sparse
from ..numerics.partition import UNMATCHED, maximum_matching
from ..plan.options import PresolveOptions
from .result import FAILED_CHECK, Result
from .runner import Runner

RESUME: dict[str, OptionValue] = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "warm_start_mult_init_max": 1e20,
    "mu_init": 1e-7,
}


def solve_original(
    task: Task, options: PresolveOptions, runner: Runner, start: Point, overrides: dict[str, OptionValue]
) -> Result:
    result, opened = _run(task, options, runner, task.model, start, overrides)
    if result.status not in SUCCESSES:
        return result
    # Ipopt has judged this very problem, unless rows were opened or its dependency detector dropped some.
    if opened and not result.error.meets(task.settings, acceptable=True):
        return result.with_status(FAILED_CHECK)
    if options.enabled and task.settings.is_set("dependency_detector"):
        prefix = "acceptable_" if result.status == Status.ACCEPTABLE else ""
        if result.error.primal > task.settings.number(prefix + "constr_viol_tol"):
            return result.with_status(Status.INFEASIBLE)
    return result


def find_feasible_point(task: Task, options: PresolveOptions, runner: Runner, start: Point) -> Result:
    return _run(task, options, runner, _WithoutObjective(task.model), start, {}, evaluate=True)[0]


def measured(task: Task, outcome: Outcome, evaluate: bool = False) -> Result:
    """`evaluate` replaces the outcome's objective and rows by the model's own."""
    with quiet():
        at = attempt(Linearisation.at, task.model, outcome.point.x)
        if at is None:
            return Result(outcome, UNMEASURABLE)
        if evaluate:
            outcome = replace(outcome, objective=at.objective, g=at.g)
        return Result(outcome, kkt_error(task, at, outcome.point))


def _run(
    task: Task,
    options: PresolveOptions,
    runner: Runner,
    problem: Any,
    start: Point,
    overrides: dict[str, OptionValue],
    evaluate: bool = False,
) -> tuple[Result, bool]:
    model = task.model
    limits = np.array([np.append(model.cl, model.lb), np.append(model.cu, model.ub)])
    opened = options.enabled and options.uses("surplus_rows") and (model.cl == model.cu).sum() > model.n
    if opened:
        limits, overrides = _with_surplus_opened(task), overrides | {"bound_relax_factor": 0.0}
    return measured(task, runner.run(problem, limits, start, task.settings, overrides), evaluate), bool(
        opened
    )


def _with_surplus_opened(task: Task) -> Floats:
    """Ipopt refuses more equalities than variables. As ranges within its tolerance, it gives a verdict."""
    model, limits = task.model, task.limits.loose.copy()
    is_equality = task.limits.is_equality & (np.arange(model.m + model.n) < model.m)
    incidence = sparse.keep_rows(model.extended_jacobian(np.ones(model.entry_rows.size)), is_equality)
    incidence = sparse.keep_entries(incidence, ~task.fixed[incidence.indices])
    surplus = np.flatnonzero(is_equality & (maximum_matching(incidence) == UNMATCHED))
    width = np.maximum(0.5 * task.feasibility_tolerance[surplus], 2 * np.spacing(np.abs(limits[0, surplus])))
    limits[:, surplus] += OUTWARD * width
    return limits


class _WithoutObjective:
    def __init__(self, model: Model) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def objective(self, x: Floats) -> float:
        return 0.0

    def gradient(self, x: Floats) -> Floats:
        return np.zeros(x.size)

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self._model.hessian(x, lagrange, 0.0)
