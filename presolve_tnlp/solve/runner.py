"""Carrying out attempts: planning where one must, running Ipopt, and lifting the end to the user's space."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import SUCCESSES, Status
from ..model.errors import quiet, try_at
from ..model.invalid_numbers import InvalidNumber, find_invalid_number
from ..model.kkt import kkt_error
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..nlp.assembly import record_sizes
from ..nlp.overrides import constant_jacobian
from ..nlp.stack import Stack
from ..numerics.clock import OutOfTime, until
from ..plan.options import PresolveOptions
from ..plan.report import continued, timed
from ..plan.setbacks import Cause, Setback
from ..presolve.initialiser import Initialiser
from ..presolve.planner import blank_report
from .attempt import Attempt, Goal, Run
from .deadline import Deadline
from .host import Host
from .ipopt_runs import IpoptRuns, Observer
from .iterate import FullSpaceView
from .planning import KeptPlan, prepare
from .posing import pose_original, pose_reduced
from .thresholds import SLIGHT_SHARE


class Runner:
    """`report` is about all attempts so far, and `stack` is the latest reduced problem."""

    def __init__(
        self, task: Task, options: PresolveOptions, deadline: Deadline, observer: Observer | None, host: Host
    ) -> None:
        self._task, self._options, self._deadline, self._host = task, options, deadline, host
        self.ipopt, self.report = IpoptRuns(task, options, deadline, observer, host), blank_report(task)
        self.stack: Stack | None = None
        self.has_planned, self.initialiser = False, Initialiser()
        self._latest_original: Run | None = None

    def run(self, attempt: Attempt, start: Point) -> Run:
        """A fault of ours is a failed run."""
        carry_out = self._reduced if attempt.goal is Goal.REDUCED else self._original
        try:
            return carry_out(attempt, start)
        except OutOfTime:
            return self._without_ipopt(self._deadline.out_of_time() or Status.WALL_LIMIT)
        except Exception as error:
            if attempt.goal in (Goal.PLAIN, Goal.UNCHECKED):
                raise
            if self._belongs_to_our_path(error):
                failure = f"a callback failed at an iterate: {error!r}"
            elif self.may_fall_back_from(error):
                failure = f"presolve failed: {error!r}"
            else:
                raise
            return self._without_ipopt(Status.INTERNAL_ERROR, Setback(Cause.OUR_FAULT, failure))

    def may_fall_back_from(self, error: Exception) -> bool:
        is_ours = error is not self.ipopt.observers_error and self._task.is_our_fault(error)
        return self._options.fallback and is_ours

    def _belongs_to_our_path(self, error: Exception) -> bool:
        """Plain Ipopt may never come to this point. An exception that does not come again is a stop."""
        model = self._task.model
        if not (self._options.fallback and self._deadline.iterations and error is model.visit.error):
            return False
        with quiet():
            return try_at(Linearisation.at, model, model.visit.point) is None

    def _without_ipopt(self, status: int, setback: Setback | None = None) -> Run:
        """At the start, or where Ipopt gave up on the original."""
        if earlier := self._latest_original:
            return Run(replace(earlier.outcome, status=status), earlier.at, setback)
        task, nothing = self._task, Point.primal(self._task.start.copy(), self._task.model.m)
        # When the time is up, no callback is called for the sake of a KKT error.
        is_late = status in self._deadline.allowed
        with quiet():
            at = vars(task).get("at_start") if is_late else task.at_start
            objective = at.objective if at else try_at(task.model.objective, task.start)
            g = at.g if at else try_at(task.model.constraints, task.start)
        outcome = Outcome(status, nothing, objective or 0.0, nothing.mult_g.copy() if g is None else g)
        is_judged = status == Status.INFEASIBLE
        return Run(outcome, at if is_judged or not (is_late or setback) else None, setback)

    def _original(self, attempt: Attempt, start: Point) -> Run:
        task, model, goal = self._task, self._task.model, attempt.goal
        posed = pose_original(task, self._options, attempt, start, self._deadline)
        constant = None
        if goal is not Goal.UNCHECKED and not self._host.has_own_solver:
            with quiet():
                if (
                    goal is Goal.ORIGINAL
                    and task.known_linear_rows(()).all()
                    and not task.settings.differenced
                ):
                    constant = self._host.constant_entries(task)
                task.show_first_point()
        if constant is not None:
            posed.overrides.update(constant_jacobian(task.settings, model.facts.has_constant_hessian))
        outcome, setback = self.ipopt.run(attempt, posed, self.report)
        with quiet():
            invalid = self._invalid_number(outcome.status)
            at = try_at(Linearisation.at, model, outcome.point.x)
        if at and goal is Goal.FEASIBLE:
            outcome = replace(outcome, objective=at.objective)
        is_own_limit = goal is Goal.FINISH and self._deadline.share_used() < 1
        if is_own_limit and outcome.status == Status.ITERATION_LIMIT:
            setback = Setback(Cause.FAILED, "the finish on the original problem did not converge")
        is_stopped = outcome.status == Status.USER_STOP or outcome.status in self._deadline.allowed
        if at and constant is not None and not is_stopped and task.slopes_differ(at.entries, constant):
            setback = Setback(Cause.MISLED, "a row that was declared linear changed its slope")
        has_ipopts_solver = not self.ipopt.algebra.first.options and goal is Goal.ORIGINAL
        is_like_plain = has_ipopts_solver and self._host.has_plain_derivatives
        is_plain = not setback and (is_like_plain or goal is Goal.PLAIN)
        run = Run(outcome, at, setback, invalid=invalid, is_plain=is_plain)
        self._latest_original = run if at and goal is Goal.ORIGINAL else self._latest_original
        return run

    def _reduced(self, attempt: Attempt, start: Point) -> Run:
        stack, setback, left_a_block = self._planned(attempt)
        attempt = replace(attempt, stops_if_cold=attempt.stops_if_cold and left_a_block)
        return replace(self._run_plan(attempt, start, stack, setback), left_a_block=left_a_block)

    def _run_plan(self, attempt: Attempt, start: Point, stack: Stack | None, setback: Setback | None) -> Run:
        if stack is None:
            assert setback is not None
            statuses = {Cause.INFEASIBLE: Status.INFEASIBLE, Cause.OUR_FAULT: Status.INVALID_NUMBER}
            return self._without_ipopt(statuses.get(setback.cause, Status.STEP_ERROR), setback)
        plan = stack.evaluator.plan
        # Linear eliminations leave Newton's steps as they were, so the original would be no faster.
        changes_path = bool(stack.layer or plan.definitions.depth or not self._task.uses_hessian)
        attempt = replace(
            attempt,
            stops_on_stall=attempt.stops_on_stall and bool(plan.is_nonlinear.any()),
            gives_way=attempt.gives_way and changes_path and bool(self._deadline.allowed),
        )
        # Every point of a reduced run is our choice, so NumPy's complaints there are not the user's.
        with np.errstate(all="ignore"):
            narrow: Stack | None = stack.screened()
            while narrow:
                self.stack, run = narrow, self._lifted_run(attempt, narrow, start)
                is_over = run.outcome.status in (Status.INFEASIBLE, *self._deadline.allowed) or (
                    run.outcome.status == Status.USER_STOP and not (run.setback and narrow.has_strayed())
                )
                narrow = None if is_over else narrow.widened(resume=run.outcome.status >= 0)
        return run

    def _planned(self, attempt: Attempt) -> tuple[Stack | None, Setback | None, bool]:
        task, started = self._task, perf_counter()
        options = self._options.only_named if attempt.only_named else self._options
        kept = KeptPlan() if attempt.only_named or self.has_planned else self._host.kept_plan
        self.stack, self.has_planned, earlier = None, True, self.report
        try:
            with until(self._deadline.out_of_time):
                prepared = prepare(
                    task, options, attempt.caution, kept, self.initialiser if attempt.initializes else None
                )
        except BaseException:
            self.report = continued(earlier, blank_report(task))
            self.report.presolve_seconds += perf_counter() - started
            raise
        self.report = continued(earlier, prepared.report)
        has_new_start = prepared.work and prepared.work.starts_at_a_root
        if (
            attempt.is_rescue
            and not has_new_start
            and prepared.stack
            and _is_nearly_the_original(task, prepared.stack)
        ):
            self.report = continued(self.report, blank_report(task))
            return None, Setback(Cause.NO_PLAN, ""), prepared.left_a_block
        return prepared.stack, prepared.setback, prepared.left_a_block

    def _lifted_run(self, attempt: Attempt, stack: Stack, start: Point) -> Run:
        problem, setback = stack.problem, None
        record_sizes(stack, self.report)
        stack.begin(self._deadline.out_of_time)
        if problem.n:
            with timed(self.report, "postsolve"):
                posed = pose_reduced(stack, start)
            found, setback = self.ipopt.run(attempt, posed, self.report)
        else:
            found = Outcome(Status.SOLVED, Point.primal(np.zeros(0), problem.m), 0.0, np.zeros(0))
        with timed(self.report, "postsolve"):
            invalid = self._invalid_number(found.status)
            lifted = stack.try_postsolve(found.point, has_objective=found.status != Status.INFEASIBLE)
            is_refused = lifted is None or found.status == Status.INVALID_NUMBER
            if stack.evaluator.refusal and is_refused and not self._options.fallback:
                raise stack.evaluator.refusal
            if lifted is None:
                status = Status.INVALID_NUMBER if found.status in SUCCESSES else found.status
                return replace(self._without_ipopt(status, setback), at=None, invalid=invalid)
            at, point = lifted
            doubt = stack.doubt(at)
        outcome = replace(found, point=point, objective=at.objective, g=at.g)
        if stack.fold:
            # A symmetric stationary point of a problem that is not convex may be a maximum.
            return Run(outcome, at, setback or (doubt if found.status in SUCCESSES else None), None, invalid)
        if not (problem.n or doubt or self._shows_solution(at, point)):
            outcome = replace(outcome, status=Status.USER_STOP)
        return Run(outcome, at, setback, doubt, invalid)

    def _shows_solution(self, at: Linearisation, point: Point) -> bool:
        """With nothing left for Ipopt, the observer sees the solution as iteration 0. False is its stop."""
        error, view = kkt_error(self._task, at, point), FullSpaceView(self._task, lambda: (at, point))
        progress = (0, self._deadline.iterations, at.objective, error.primal, error.dual, *[0.0] * 5, 0)
        return self.ipopt.observe(view, progress)

    def _invalid_number(self, status: int) -> InvalidNumber | None:
        latest = self._task.model.visit.point
        if status != Status.INVALID_NUMBER or latest is None:
            return None
        return find_invalid_number(self._task, np.array(latest))


def _is_nearly_the_original(task: Task, stack: Stack) -> bool:
    """A change in the degrees of freedom, as when a dependent row goes, counts whatever the sizes."""
    size, freedom = task.limits.kkt_size(task.model.m)
    new_size, new_freedom = stack.problem.limits.kkt_size(stack.problem.m)
    return new_size > (1 - SLIGHT_SHARE) * size and new_freedom <= freedom
