"""Carrying out attempts. All Ipopt runs of one call are counted, logged and shown to the user as one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..ipopt import choose_engine
from ..ipopt.log import Log
from ..ipopt.one_run import Monitor, Outcome, run_ipopt
from ..ipopt.option_types import accepts
from ..ipopt.status import SUCCESSES, Status
from ..kkt.symbolic import Analyses
from ..model.arrays import Floats
from ..model.errors import EvaluationError, quiet, try_at
from ..model.kkt import kkt_error
from ..model.point import Linearisation, Point, name_invalid_number
from ..model.settings import OptionValue, Settings, UserScaling
from ..model.task import Task
from ..nlp.original import Original, with_surplus_opened
from ..nlp.overrides import constant_jacobian, reduced_overrides, reduced_settings
from ..nlp.stack import Stack
from ..nlp.states.layer import ReducedSpace
from ..nlp.watch import Watch
from ..plan.options import PresolveOptions
from ..plan.report import timed
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt, Goal, Run
from .deadline import Deadline
from .iterate import FullSpaceView
from .linear_algebra import LinearAlgebra
from .pace import Pace

# Gets something with `get_current_iterate` and cyipopt's eleven values; False stops the solve.
Observer = Callable[[Any, tuple[Any, ...]], bool]

# A front end's own way to run Ipopt, given an attempt, its limits, overrides and monitor. None declines.
HostRun = Callable[[Attempt, Floats, dict[str, OptionValue], Monitor], Outcome | None]

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_RESUME: dict[str, OptionValue] = {
    "warm_start_init_point": "yes",
    "warm_start_mult_init_max": 1e20,
    "mu_init": 1e-7,
    **{f"warm_start_{name}": 1e-9 for name in _PUSHES},
}


class Runner:
    def __init__(
        self,
        task: Task,
        options: PresolveOptions,
        deadline: Deadline,
        observer: Observer | None,
        analyses: Analyses,
        host: HostRun | None = None,
    ) -> None:
        self._host = host
        self._task, self._options, self._deadline, self._observer = task, options, deadline, observer
        self.engine_name, self._engine = choose_engine(options.engine)
        self._algebra = LinearAlgebra(options, self.engine_name, task.settings, analyses)
        self.log, self.evaluation_seconds = Log(task.settings), 0.0
        self._users_error_state: Any = np.geterr()

    def run(self, attempt: Attempt) -> Run:
        if attempt.stack:
            # Every point of a reduced run is our choice, so NumPy's complaints there are not the user's.
            with np.errstate(all="ignore"):
                return self._reduced(attempt, attempt.stack)
        return self._settled(attempt.status) if attempt.goal is Goal.SETTLED else self._original(attempt)

    def _settled(self, status: int) -> Run:
        task, nothing = self._task, Point.primal(self._task.start.copy(), self._task.model.m)
        # When the time is up, no callback is called for the sake of a KKT error.
        is_late = status in self._deadline.limits
        with quiet():
            at = vars(task).get("at_start") if is_late else task.at_start
            objective = at.objective if at else try_at(task.model.objective, task.start)
            g = at.g if at else try_at(task.model.constraints, task.start)
        outcome = Outcome(status, nothing, objective or 0.0, nothing.mult_g.copy() if g is None else g)
        return Run(outcome, None if is_late else at)

    def _original(self, attempt: Attempt) -> Run:
        task, model, settings = self._task, self._task.model, self._task.settings
        limits = np.array([np.append(model.cl, model.lb), np.append(model.cu, model.ub)])
        # The point is judged as Ipopt found it, and moved inside the bounds afterwards.
        overrides: dict[str, OptionValue] = {"honor_original_bounds": "no"} if self._options.enabled else {}
        if (
            self._options.enabled
            and self._options.uses("surplus_rows")
            and (model.cl == model.cu).sum() > model.n
        ):
            limits, overrides["bound_relax_factor"] = with_surplus_opened(task), 0.0
        if attempt.goal is Goal.FINISH:
            # The check scales as Ipopt would at the user's start, not at this one.
            rows, variables = np.split(task.scaling.extended_rows, [model.m])
            scaling = UserScaling(settings.sense * task.scaling.objective, variables, rows)
            settings = replace(settings, user_scaling=scaling)
            overrides |= _RESUME | {"nlp_scaling_method": "user-scaling", "obj_scaling_factor": 1.0}
        if attempt.constant_entries is not None:
            overrides |= constant_jacobian(settings)
        problem = Original(task, attempt.goal is Goal.FEASIBLE, scales=attempt.goal is not Goal.FINISH)
        outcome, setback = self._ipopt(attempt, problem, limits, attempt.start, settings, overrides)
        with quiet():
            at = try_at(Linearisation.at, model, outcome.point.x)
        if at and attempt.goal is Goal.FEASIBLE:
            outcome = replace(outcome, objective=at.objective)
        if (
            at
            and attempt.constant_entries is not None
            and outcome.status not in (Status.USER_STOP, *self._deadline.limits)
        ):
            is_free = ~task.fixed[model.entry_columns]
            if (at.entries != attempt.constant_entries)[is_free].any():
                setback = Setback(Cause.ROWS_VARY, "a row that was declared linear changed its slope")
        latest = task.start if outcome.latest_argument is None else outcome.latest_argument
        return Run(outcome, at, setback, invalid=self._invalid_number(outcome.status, latest))

    def _reduced(self, attempt: Attempt, stack: Stack) -> Run:
        problem, evaluator, watch = stack.problem, stack.evaluator, Watch(stack.evaluator.plan)
        evaluator.watch, evaluator.refusal, setback = watch, None, None
        if problem.n:
            if isinstance(problem, ReducedSpace):
                problem.is_late = self._deadline.out_of_time
            start, overrides = stack.restrict(attempt.start), reduced_overrides(stack)
            found, setback = self._ipopt(
                attempt, problem, problem.limits.loose, start, reduced_settings(stack), overrides
            )
        else:
            found = Outcome(Status.SOLVED, Point.primal(np.zeros(0), problem.m), 0.0, np.zeros(0))
        invalid = self._invalid_number(found.status, evaluator.latest_argument)
        if evaluator.refusal and found.status == Status.INVALID_NUMBER and not self._options.fallback:
            raise evaluator.refusal
        evaluator.refusal = None
        with timed(attempt.report, "postsolve"):
            lifted = _postsolve(stack, found.point)
        if lifted is None:
            status = Status.INVALID_NUMBER if found.status in SUCCESSES else found.status
            return replace(self._settled(status), at=None, setback=setback, invalid=invalid)

        at, point = lifted
        outcome = replace(found, point=point, objective=at.objective, g=at.g)
        if not stack.fold:
            watch.check(at)
        elif found.status in SUCCESSES and not stack.fold.holds_at_solution(at):
            watch.broken = Setback(
                Cause.NOT_CONVEX, "the solution of the folded problem did not fit the original"
            )
        if not (problem.n or watch.broken or self._shows_solution(at, point)):
            outcome = replace(outcome, status=Status.USER_STOP)
        return Run(outcome, at, setback, watch.broken, invalid)

    def _ipopt(
        self,
        attempt: Attempt,
        problem: Any,
        limits: Floats,
        start: Point,
        settings: Settings,
        overrides: dict[str, OptionValue],
    ) -> tuple[Outcome, Setback | None]:
        """The one run of Ipopt, and the setback for which we stopped it, if we did."""
        deadline, earlier, stack = self._deadline, self._deadline.iterations, attempt.stack
        pace, setback = Pace(attempt, settings, deadline), None

        def monitor(ipopt: Any, progress: tuple[Any, ...]) -> bool:
            nonlocal setback
            deadline.iterations = earlier + progress[1]
            if self._observer:
                view = FullSpaceView(self._task, partial(_current_iterate, stack, ipopt)) if stack else ipopt
                if not self._observe(view, (progress[0], deadline.iterations, *progress[2:])):
                    return False
            setback = (stack and _objection(stack)) or pace.objection(
                progress, self._algebra.singular_matrices
            )
            return setback is None

        overrides = overrides | deadline.remaining()
        if attempt.steadies_multipliers:
            # In a stall the multipliers run away, and the Hessian with them.
            overrides["alpha_for_y"] = "min-dual-infeas"
        if not self._task.model.has_hessian:
            overrides["hessian_approximation"] = "limited-memory"
        if (
            self.log.is_begun
            and settings.is_set("output_file")
            and accepts(self._engine, "file_append", "yes")
        ):
            overrides["file_append"] = "yes"
        origins = (
            np.maximum(stack.origins[problem.m :] - self._task.model.m, -1) if stack else np.arange(problem.n)
        )
        make_solver = self._algebra.factory(self._task, limits, origins)
        with (
            timed(attempt.report, "ipopt"),
            self._algebra.serving(attempt.report, attempt.needs_ipopts_solver, make_solver) as plug,
        ):
            outcome = (self._host and self._host(attempt, limits, overrides | plug, monitor)) or run_ipopt(
                self._engine, problem, limits, start, settings, overrides | plug, monitor
            )
        outcome = replace(outcome, used_our_solver=bool(plug))
        deadline.iterations = max(deadline.iterations, earlier + outcome.iterations)
        self.evaluation_seconds += outcome.evaluation_seconds
        self.log.is_begun, self.log.exits = True, [*self.log.exits, outcome.status]
        if setback:
            self.log.write(
                f"presolve: that stop was presolve's own and no fault of the model: {setback.message}"
            )
        elif outcome.status not in (*SUCCESSES, Status.USER_STOP) and (late := deadline.out_of_time()):
            outcome = replace(outcome, status=late)
        return outcome, setback

    def _observe(self, view: Any, progress: tuple[Any, ...]) -> bool:
        assert self._observer is not None
        with np.errstate(**self._users_error_state):
            return self._observer(view, progress)

    def _shows_solution(self, at: Linearisation, point: Point) -> bool:
        """With nothing left for Ipopt, the observer sees the solution as iteration 0. False is its stop."""
        if self._observer is None:
            return True
        error, view = kkt_error(self._task, at, point), FullSpaceView(self._task, lambda: (at, point))
        return self._observe(
            view, (0, self._deadline.iterations, at.objective, error.primal, error.dual, *[0.0] * 5, 0)
        )

    def _invalid_number(self, status: int, x: Floats) -> str | None:
        with quiet():
            return (
                name_invalid_number(self._task.model, x, self._task.fixed)
                if status == Status.INVALID_NUMBER
                else None
            )


def _objection(stack: Stack) -> Setback | None:
    if stack.evaluator.watch and stack.evaluator.watch.broken:
        return stack.evaluator.watch.broken
    if isinstance(stack.layer, ReducedSpace) and stack.layer.has_strayed():
        return Setback(Cause.STRAYED, "the iterates violate rows that Ipopt had not been given yet")
    return None


def _postsolve(stack: Stack, reduced: Point) -> tuple[Linearisation, Point] | None:
    try:
        return stack.postsolve(reduced)
    except EvaluationError:
        return None


def _current_iterate(stack: Stack, ipopt: Any) -> tuple[Linearisation, Point] | None:
    now = ipopt.get_current_iterate(scaled=False)
    with np.errstate(all="ignore"):
        return now and _postsolve(stack, Point(now["x"], now["mult_g"], now["mult_x_L"], now["mult_x_U"]))
