"""The run on the reduced problem, and the check of its result on the original."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..ipopt.run import Outcome
from ..ipopt.status import SUCCESSES, Status, describe
from ..model.errors import EvaluationError, quiet
from ..model.kkt import kkt_error
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..nlp.stack import Stack
from ..nlp.states.layer import ReducedSpace
from ..nlp.states.screening import Strayed
from ..nlp.watch import BrokenAssumption, Watch
from ..plan.report import Report, timed
from .progress import FullSpaceView
from .reduced_settings import reduced_overrides, reduced_settings
from .restarts import Restarts
from .result import Result
from .runner import Runner


class ReducedSolve:
    def __init__(self, task: Task, stack: Stack, runner: Runner, report: Report) -> None:
        self._task, self._stack, self._runner, self._report = task, stack, runner, report
        self._watch = Watch(stack.evaluator.plan)

    def run(self, start: Point, restarts: Restarts) -> Result:
        """Raises `BrokenAssumption` if an iterate shows that probing was misled, and `Restart`."""
        if not self._stack.problem.n:
            return self._solved_outright()
        self._stack.evaluator.watch = self._watch
        layer = self._stack.layer
        if isinstance(layer, ReducedSpace):
            outcome = self._run_screened(layer.screened(), start)
        else:
            may_stall = self._stack.evaluator.plan.is_nonlinear.any()
            outcome = self._run_ipopt(start, partial(restarts.watch, self._report) if may_stall else None)
        return self._judge(outcome.status, outcome.point)

    def _run_screened(self, layer: ReducedSpace, start: Point) -> Outcome:
        while True:
            self._stack = replace(self._stack, layer=layer)
            self._report.m_reduced = layer.m
            self._report.jacobian_nonzeros_reduced = layer.jacobianstructure()[0].size
            try:
                outcome = self._run_ipopt(start, layer.check_hidden_rows)
            except Strayed:
                layer = layer.widened(resume=True) or layer
                continue
            # More rows cannot cure infeasibility, but they may cure a run that went astray.
            if self._is_final(outcome.status) or outcome.status == Status.INFEASIBLE:
                return outcome
            if (wider := layer.widened(resume=outcome.status in SUCCESSES)) is None:
                return outcome
            layer = wider

    def _is_final(self, status: int) -> bool:
        return status in (Status.USER_STOP, Status.INVALID_OPTION) or self._runner.budget.is_users_limit(
            status
        )

    def _run_ipopt(self, start: Point, on_progress: Callable[[tuple[Any, ...]], None] | None) -> Outcome:
        stack, problem = self._stack, self._stack.problem
        settings, overrides = reduced_settings(stack), reduced_overrides(stack)
        with timed(self._report, "ipopt"):
            return self._runner.run(
                problem,
                problem.limits.loose,
                stack.restrict(start),
                settings,
                overrides,
                lambda ipopt: FullSpaceView(self._task, partial(self._current_iterate, ipopt)),
                on_progress,
            )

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
        is_final = self._is_final(status)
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
