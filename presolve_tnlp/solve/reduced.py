"""The run on the reduced problem, and the check of its result on the original."""

from functools import partial
from typing import Any

import numpy as np

from ..engines.run import Outcome
from ..engines.status import SUCCESSES, Status, describe
from ..model.errors import EvaluationError, quiet
from ..model.kkt import kkt_error
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..reduced.stack import Stack
from ..reduced.watch import BrokenAssumption, Watch
from ..report import Report, timed
from .progress import FullSpaceView
from .reduced_settings import reduced_overrides, reduced_settings
from .result import Result
from .runner import Runner


class ReducedSolve:
    def __init__(self, task: Task, stack: Stack, runner: Runner, report: Report) -> None:
        self._task, self._stack, self._runner, self._report = task, stack, runner, report
        self._watch = Watch(stack.evaluator.plan)

    def run(self, start: Point) -> Result:
        """Raises `BrokenAssumption` if an iterate shows that probing was misled."""
        stack, problem = self._stack, self._stack.problem
        if not problem.n:
            return self._solved_outright()
        settings, overrides = reduced_settings(stack), reduced_overrides(stack)
        stack.evaluator.watch = self._watch
        with timed(self._report, "ipopt"):
            outcome = self._runner.run(
                problem,
                problem.limits.loose,
                stack.restrict(start),
                settings,
                overrides,
                lambda ipopt: FullSpaceView(self._task, partial(self._current_iterate, ipopt)),
            )
        return self._judge(outcome.status, outcome.point)

    def _solved_outright(self) -> Result:
        nothing = Point.primal(np.zeros(0), self._stack.problem.m)
        result, observer = self._judge(Status.SOLVED, nothing), self._runner.observer
        if result.problem or observer is None:
            return result
        view = FullSpaceView(self._task, partial(self._postsolve, nothing))
        progress = (0, 0, result.outcome.objective, result.error.primal, result.error.dual, *[0.0] * 5, 0)
        return result if observer(view, progress) else result.with_status(Status.USER_STOP)

    def _judge(self, status: int, reduced: Point) -> Result:
        task, settings = self._task, self._task.settings
        is_final = status in (Status.USER_STOP, Status.INVALID_OPTION) or self._runner.budget.is_users_limit(
            status
        )
        problem = None if is_final or status in SUCCESSES else f"the reduced solve failed: {describe(status)}"
        with timed(self._report, "postsolve"):
            if (lifted := self._postsolve(reduced)) is None:
                if status in SUCCESSES:
                    status, problem = Status.INVALID_NUMBER, "the reduced solution cannot be evaluated"
                return Result.unevaluated(task, status, problem)
            at, point = lifted
            with quiet():
                error = kkt_error(task, at, point)
        if status == Status.FEASIBLE_POINT:
            passed = error.primal <= settings.number("constr_viol_tol")
        else:
            passed = error.meets(settings, acceptable=status == Status.ACCEPTABLE)
        fold = self._stack.fold
        if fold and status in SUCCESSES and not (passed and fold.holds_at(at.x)):
            raise BrokenAssumption
        if status in SUCCESSES and not passed:
            with quiet():
                self._watch.check(at)
            problem = f"the reduced solution failed the check on the original problem ({error})"
        return Result(Outcome(int(status), point, at.objective, at.g), error, problem)

    def _postsolve(self, reduced: Point) -> tuple[Linearisation, Point] | None:
        try:
            return self._stack.postsolve(reduced)
        except EvaluationError:
            return None

    def _current_iterate(self, ipopt: Any) -> tuple[Linearisation, Point] | None:
        now = ipopt.get_current_iterate(scaled=False)
        return now and self._postsolve(Point(now["x"], now["mult_g"], now["mult_x_L"], now["mult_x_U"]))
