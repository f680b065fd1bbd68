"""One call of `solve`: presolve, Ipopt, the check on the original problem, and the fallback."""

from dataclasses import replace

import numpy as np

from ..ipopt.run import Outcome
from ..ipopt.status import SUCCESSES, Status
from ..model.errors import InputError, quiet
from ..model.kkt import kkt_error
from ..model.point import Point
from ..model.settings import OptionValue
from ..model.task import Task
from ..nlp.stack import Stack
from ..nlp.watch import BrokenAssumption
from ..plan.options import PresolveOptions
from ..plan.report import timed
from ..presolve.infeasibility import explain_violation
from ..presolve.planner import Presolved, blank_report
from .deficiency import report_rank
from .memory import Memory
from .original import RESUME, find_feasible_point, measured, solve_original
from .reduced import ReducedSolve
from .restarts import Restart, Restarts, Stalled
from .result import FAILED_CHECK, Result
from .runner import Observer, Runner
from .vertex import NoVertex, Unfolding

MAX_REPLANS = 2


class SolveCall:
    def __init__(
        self, task: Task, options: PresolveOptions, start: Point, observer: Observer | None, memory: Memory
    ) -> None:
        self._task, self._options, self._start = task, options, start
        self._runner = Runner(task, options.engine, observer)
        self._memory, self._caution = memory, memory.caution_for(task)
        self._restarts = Restarts(task, options, self._caution)
        self.stack: Stack | None = None
        self._obstacle: str | None = None
        self.report = blank_report(task)

    def run(self) -> Result:
        unfolding = Unfolding(self._task, self._options.symmetry) if self._options.vertex else None
        result = self._solve_presolved()
        if result.problem and self._options.fallback:
            self.report.fallback = result.problem
            result = self._fall_back(result)
        if unfolding and result.status in SUCCESSES and not result.problem:
            with timed(self.report, "vertex"):
                result = self._at_a_vertex(unfolding, result)
        if result.problem:
            self.report.notes.append(result.problem)
            if result.status in SUCCESSES:
                result = result.with_status(FAILED_CHECK)
        self._complete_report(result)
        if self._task.settings.flag("honor_original_bounds"):
            point = replace(result.outcome.point, x=np.clip(result.outcome.point.x, *self._task.bounds))
            result = replace(result, outcome=replace(result.outcome, point=point))
        return result

    def _solve_presolved(self) -> Result:
        """Plan again, a few times, when probing was misled or an old plan turns out not to fit."""
        replans = 0
        while True:
            self._presolve()
            if self._obstacle:
                return Result.unevaluated(self._task, Status.INVALID_NUMBER, self._obstacle)
            if self.stack is None:
                return self._without_reduction()
            is_old = self.report.plan != "new"
            try:
                result = self._solve_reduced()
                if not (is_old and result.problem and result.status in SUCCESSES):
                    return result
            except BrokenAssumption as broken:
                if not is_old:
                    problem, replans = self._learn_from(broken), replans + 1
                    if replans > MAX_REPLANS:
                        self._memory.forget()
                        return Result.unevaluated(self._task, FAILED_CHECK, problem)
            self._memory.forget()

    def _solve_reduced(self) -> Result:
        while self.stack is not None:
            try:
                reduced = ReducedSolve(self._task, self.stack, self._runner, self.report)
                return reduced.run(self._start, self._restarts)
            except Stalled:
                return Result.unevaluated(self._task, Status.ITERATION_LIMIT, "the reduced solve stalled")
            except Restart as restart:
                stalled, self.stack, self.report = (
                    self.report,
                    restart.presolved.stack,
                    restart.presolved.report,
                )
                self.report.presolve_seconds += stalled.presolve_seconds
                self.report.stage_seconds["ipopt"] = stalled.stage_seconds["ipopt"]
                self.report.restarts = stalled.restarts + 1
        return self._without_reduction()

    def _presolve(self) -> None:
        spent = self.report.presolve_seconds
        try:
            presolved = self._memory.presolve(self._task, self._caution)
        except Exception as error:
            if isinstance(error, InputError) or not self._options.fallback:
                raise
            presolved = Presolved(
                None, replace(blank_report(self._task), fallback=f"presolve failed: {error!r}")
            )
        self.stack, self.report, self._obstacle = presolved.stack, presolved.report, presolved.obstacle
        self.report.presolve_seconds += spent

    def _learn_from(self, broken: BrokenAssumption) -> str:
        caution = self._caution
        if self.stack and self.stack.fold:
            caution.symmetry = False
            caution.notes.append("the solution of the folded problem did not fit the original")
            return caution.notes[-1]
        if broken.rows.size:
            caution.opaque_rows[broken.rows] = True
            where = self._task.model.names.row(broken.rows[0])
        elif broken.columns.size:
            caution.column_rules, where = False, "the objective"
        else:
            caution.sparse_hessian, where = False, "the Hessian"
        caution.notes.append(
            f"a derivative of {where} was constant at all probe points but changed in the solve"
        )
        return caution.notes[-1]

    def _without_reduction(self) -> Result:
        task, report = self._task, self.report
        if report.infeasibility and report.infeasibility.proved:
            stopped = Point.primal(task.start.copy(), task.model.m)
            return measured(
                task, Outcome(int(Status.INFEASIBLE), stopped, 0.0, stopped.mult_g.copy()), evaluate=True
            )
        if report.unboundedness and report.unboundedness.proved:
            with timed(report, "ipopt"):
                result = find_feasible_point(task, self._options, self._runner, self._start)
            return result.with_status(Status.DIVERGING) if result.status in SUCCESSES else result
        return self._solve_original(self._start, {})

    def _at_a_vertex(self, unfolding: Unfolding, result: Result) -> Result:
        try:
            with quiet():
                at, point = unfolding.vertex_near(result.outcome.point.x)
                error = kkt_error(self._task, at, point)
        except NoVertex as failure:
            return replace(result, problem=f"no vertex was found, so this is Ipopt's point: {failure}")
        is_tight = error.meets(self._task.settings)
        if not (is_tight or error.meets(self._task.settings, acceptable=True)):
            return replace(result, problem=f"the vertex failed the check ({error}), so this is Ipopt's point")
        return Result(
            Outcome(int(Status.SOLVED if is_tight else Status.ACCEPTABLE), point, at.objective, at.g), error
        )

    def _fall_back(self, failed: Result) -> Result:
        if failed.status in SUCCESSES and np.isfinite(failed.error.scaled):
            result = self._solve_original(failed.outcome.point, RESUME)
            if result.status in (*SUCCESSES, Status.USER_STOP) or self._runner.budget.is_users_limit(
                result.status
            ):
                return result
        return self._solve_original(self._start, {})

    def _solve_original(self, start: Point, overrides: dict[str, OptionValue]) -> Result:
        with timed(self.report, "ipopt"):
            return solve_original(self._task, self._options, self._runner, start, overrides)

    def _complete_report(self, result: Result) -> None:
        report, outcome, solved = self.report, result.outcome, result.status in SUCCESSES
        report.engine, report.iterations = self._runner.engine_name, self._runner.budget.iterations
        report.kkt_error = result.error.scaled
        report.stage_seconds["evaluation"] = self._runner.evaluation_seconds
        if not self._options.enabled:
            return
        if solved:
            report.infeasibility = None
        elif result.status == Status.INFEASIBLE and report.infeasibility is None:
            report.infeasibility = explain_violation(self._task, outcome.point.x, outcome.g)
        if result.status in (*SUCCESSES, Status.INFEASIBLE):
            report.unboundedness = None
        stopped_by_user = result.status == Status.USER_STOP or self._runner.budget.is_users_limit(
            result.status
        )
        if self._options.diagnostics or not (solved or stopped_by_user):
            report_rank(self._task, self.stack, report)
