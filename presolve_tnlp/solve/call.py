"""One call of `solve`: presolve, Ipopt, the check on the original problem, and the fallback."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..driver import Presolved, blank_report, presolve
from ..engines import choose_engine
from ..engines.run import Outcome, run_ipopt
from ..engines.status import SUCCESSES, Status, describe
from ..model.errors import EvaluationError, InputError, attempt, quiet
from ..model.kkt import UNMEASURABLE, KktError, kkt_error
from ..model.point import Linearisation, Point
from ..model.settings import OptionValue, Settings
from ..model.task import Task
from ..options import PresolveOptions
from ..reduced.evaluator import Evaluator
from ..reduced.postsolve import expand, restrict
from ..reduced.watch import BrokenAssumption, Watch
from ..report import timed
from ..rules.workspace import Caution
from .budget import Budget
from .progress import FullSpaceView
from .reduced_settings import reduced_limits, reduced_overrides, reduced_settings

# Gets something with `get_current_iterate` and cyipopt's eleven values; False stops the solve.
Observer = Callable[[Any, tuple[Any, ...]], bool]

MAX_REPLANS = 2
FAILED_CHECK = Status.STEP_ERROR

_RESUME: dict[str, OptionValue] = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "warm_start_mult_init_max": 1e20,
    "mu_init": 1e-7,
}


@dataclass(frozen=True)
class Result:
    """In the user's space. `problem` says why this is no answer yet, if it is not."""

    outcome: Outcome
    error: KktError
    problem: str | None = None


class SolveCall:
    def __init__(self, task: Task, options: PresolveOptions, start: Point, observer: Observer | None) -> None:
        self._task, self._options, self._start, self._observer = task, options, start, observer
        self._engine_name, self._engine = choose_engine(options.engine)
        self._budget = Budget(task.settings)
        self._caution = Caution.none(task)
        self.report = blank_report(task)

    def run(self) -> Result:
        result = self._solve_presolved()
        if result.problem and self._options.fallback:
            self.report.fallback = result.problem
            result = self._fall_back(result)
        if result.problem and result.outcome.status in SUCCESSES:
            result = replace(result, outcome=replace(result.outcome, status=int(FAILED_CHECK)))
        if result.problem:
            self.report.notes.append(result.problem)
        report = self.report
        report.engine, report.iterations = self._engine_name, self._budget.iterations
        report.kkt_error = result.error.scaled
        return self._honour_bounds(result)

    def _solve_presolved(self) -> Result:
        """Plan again, a few times, when an iterate shows that probing was misled."""
        for _ in range(1 + MAX_REPLANS):
            evaluator = self._presolve()
            if evaluator is None:
                return self._solve_original(self._start, {})
            try:
                return self._solve_reduced(evaluator)
            except BrokenAssumption as broken:
                self._caution.opaque_rows[broken.rows] = True
                self._caution.sparse_hessian &= bool(broken.rows.size)
                where = self._task.model.label(broken.rows[0]) if broken.rows.size else "the Hessian"
                problem = f"a derivative of {where} was constant at all probe points but changed in the solve"
                self._caution.notes.append(problem)
        return self._unevaluated(FAILED_CHECK, problem)

    def _presolve(self) -> Evaluator | None:
        spent = self.report.presolve_seconds
        try:
            presolved = presolve(self._task, self._options, self._caution)
        except Exception as error:
            if isinstance(error, InputError) or not self._options.fallback:
                raise
            presolved = Presolved(
                None, replace(blank_report(self._task), fallback=f"presolve failed: {error!r}")
            )
        self.report = presolved.report
        self.report.presolve_seconds += spent
        return presolved.evaluator

    def _solve_reduced(self, evaluator: Evaluator) -> Result:
        plan = evaluator.plan
        start = restrict(plan, evaluator.x0, self._start)
        if not evaluator.n:
            return self._solved_outright(evaluator)
        overrides = reduced_overrides(evaluator)
        evaluator.watch = Watch(plan)
        run = partial(
            self._run,
            evaluator,
            reduced_limits(plan),
            reduced_settings(plan),
            lambda ipopt: FullSpaceView(self._task, partial(self._current_iterate, evaluator, ipopt)),
        )
        outcome = run(start, overrides)
        return self._judge(evaluator, outcome)

    def _solved_outright(self, evaluator: Evaluator) -> Result:
        nothing = Point.primal(np.zeros(0), evaluator.m)
        result = self._judge(evaluator, Outcome(int(Status.SOLVED), nothing, 0.0, np.zeros(0)))
        if result.problem or self._observer is None:
            return result
        view = FullSpaceView(self._task, partial(self._postsolve, evaluator, nothing))
        progress = (0, 0, result.outcome.objective, result.error.primal, result.error.dual, *[0.0] * 5, 0)
        if self._observer(view, progress):
            return result
        return replace(result, outcome=replace(result.outcome, status=int(Status.USER_STOP)))

    def _judge(self, evaluator: Evaluator, reduced: Outcome) -> Result:
        status, settings = reduced.status, self._task.settings
        is_final = status in (Status.USER_STOP, Status.INVALID_OPTION) or self._budget.is_users_limit(status)
        problem = None if is_final or status in SUCCESSES else f"the reduced solve failed: {describe(status)}"
        with timed(self.report, "postsolve"):
            lifted = self._postsolve(evaluator, reduced.point)
            if lifted is None:
                if status in SUCCESSES:
                    return self._unevaluated(
                        Status.INVALID_NUMBER, "the reduced solution cannot be evaluated"
                    )
                return self._unevaluated(status, problem)
            at, point = lifted
            with quiet():
                error = kkt_error(self._task, at, point)
        if status == Status.FEASIBLE_POINT:
            passed = error.primal <= settings.number("constr_viol_tol")
        else:
            passed = error.meets(settings, acceptable=status == Status.ACCEPTABLE)
        if status in SUCCESSES and not passed:
            problem = f"the reduced solution failed the check on the original problem ({error})"
        return Result(Outcome(status, point, at.objective, at.g), error, problem)

    def _postsolve(self, evaluator: Evaluator, reduced: Point) -> tuple[Linearisation, Point] | None:
        try:
            at = evaluator.linearise(reduced.x)
        except EvaluationError:
            return None
        with quiet():
            return at, expand(evaluator.plan, at, reduced)

    def _current_iterate(self, evaluator: Evaluator, ipopt: Any) -> tuple[Linearisation, Point] | None:
        now = ipopt.get_current_iterate(scaled=False)
        if now is None:
            return None
        return self._postsolve(evaluator, Point(now["x"], now["mult_g"], now["mult_x_L"], now["mult_x_U"]))

    def _fall_back(self, failed: Result) -> Result:
        if failed.outcome.status in SUCCESSES and np.isfinite(failed.error.scaled):
            result = self._solve_original(failed.outcome.point, _RESUME)
            status = result.outcome.status
            if status in (*SUCCESSES, Status.USER_STOP) or self._budget.is_users_limit(status):
                return result
        return self._solve_original(self._start, {})

    def _solve_original(self, start: Point, overrides: dict[str, OptionValue]) -> Result:
        task, model = self._task, self._task.model
        limits = np.array([np.append(model.cl, model.lb), np.append(model.cu, model.ub)])
        outcome = self._run(model, limits, task.settings, lambda ipopt: ipopt, start, overrides)
        with timed(self.report, "postsolve"), quiet():
            at = attempt(Linearisation.at, model, outcome.point.x)
            error = UNMEASURABLE if at is None else kkt_error(task, at, outcome.point)
        # Ipopt has judged this very problem, except for rows that its dependency detector dropped.
        skipped_rows = self._options.enabled and task.settings.is_set("dependency_detector")
        if (
            skipped_rows
            and outcome.status in SUCCESSES
            and not _is_feasible(error, task.settings, outcome.status)
        ):
            return Result(replace(outcome, status=int(Status.INFEASIBLE)), error)
        return Result(outcome, error)

    def _run(
        self,
        problem: Any,
        limits: Any,
        settings: Settings,
        view_of: Callable[[Any], Any],
        start: Point,
        overrides: dict[str, OptionValue],
    ) -> Outcome:
        budget, earlier = self._budget, self._budget.iterations

        def monitor(ipopt: Any, progress: tuple[Any, ...]) -> bool:
            budget.iterations = earlier + progress[1]
            renumbered = (progress[0], budget.iterations, *progress[2:])
            return self._observer is None or self._observer(view_of(ipopt), renumbered)

        overrides = overrides | budget.remaining()
        if not self._task.model.has_hessian:
            overrides["hessian_approximation"] = "limited-memory"
        with timed(self.report, "ipopt"):
            return run_ipopt(self._engine, problem, limits, start, settings, overrides, monitor)

    def _unevaluated(self, status: int, problem: str | None) -> Result:
        """Like Ipopt when it cannot begin: the user's start, and zeros."""
        m = self._task.model.m
        return Result(
            Outcome(int(status), Point.primal(self._task.x0, m), 0.0, np.zeros(m)), UNMEASURABLE, problem
        )

    def _honour_bounds(self, result: Result) -> Result:
        if not self._task.settings.flag("honor_original_bounds"):
            return result
        point = replace(result.outcome.point, x=np.clip(result.outcome.point.x, *self._task.bounds))
        return replace(result, outcome=replace(result.outcome, point=point))


def _is_feasible(error: KktError, settings: Settings, status: int) -> bool:
    prefix = "acceptable_" if status == Status.ACCEPTABLE else ""
    return error.primal <= settings.number(prefix + "constr_viol_tol")
