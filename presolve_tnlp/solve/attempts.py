"""What comes next: the boldest plan first, a more careful one after each setback, plain Ipopt last."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..ipopt.status import SUCCESSES, Status
from ..model.errors import is_users, quiet
from ..model.point import Point
from ..model.settings import Settings
from ..model.task import Task
from ..nlp.assembly import assemble, record_sizes
from ..nlp.stack import Stack
from ..nlp.states.layer import ReducedSpace
from ..numerics.clock import OutOfTime, until
from ..numerics.products import TooDense
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..plan.setbacks import Cause, Caution, Setback
from ..presolve.planner import Planned, blank_report, make_plan
from ..presolve.rules.aggregation.cost_model import ALLOWANCES
from ..presolve.workspace import Workspace
from ..presolve.worth import Look, look_at
from .attempt import Attempt, Goal
from .deadline import Deadline
from .memory import Memory
from .pace import EARLY
from .verdict import Verdict

BOLDEST = Caution()
MAX_START_REPAIRS, MAX_REPLANS = 3, 2
# A plan that leaves more than this share of the variables is not worth a long wait.
SLIGHT = 0.8
# What a plan does without, once an assumption of that kind has failed.
_LESSONS: dict[Cause, dict[str, Any]] = {
    Cause.CONTRADICTION_FROM_ROOTS: {"nonlinear_blocks": False},
    Cause.ENDLESS_DIRECTION: {"column_rules": False},
    Cause.COSTS_VARY: {"column_rules": False},
    Cause.HESSIAN_VARIES: {"sparse_hessian": False},
    Cause.NOT_CONVEX: {"symmetry": False},
}

# A plan that is yet to be made, an attempt that is ready, or the end.
Step = Caution | Attempt | None


class Attempts:
    """Yields one attempt, and after each `learn` the next. `report` is about all of them so far."""

    def __init__(
        self,
        task: Task,
        options: PresolveOptions,
        start: Point,
        deadline: Deadline,
        memory: Memory,
        is_a_solve: bool = True,
        look: Callable[[Task], Look] = look_at,
    ) -> None:
        self._task, self._options, self._start = task, options, start
        self._deadline, self._memory, self._is_a_solve = deadline, memory, is_a_solve
        self._look_at = look
        self.report = blank_report(task)
        self.stack: Stack | None = None
        self.work: Workspace | None = None
        self._caution, self._repairs, self._replans = BOLDEST, 0, 0
        self._stalled: dict[tuple[int, ...], Caution] = {}
        self._may_restart = options.aggregation == "auto" and not options.reduced_space
        # Set while some rules are left out, because they do not pay. A run that goes badly brings them in.
        self._look: Look | None = None
        self._unreduced_failure: tuple[Attempt, Verdict, Setback] | None = None
        reason = reason_to_stay_out(task) if options.enabled else None
        self.report.notes += [reason] if reason else []
        self._next: Step = (
            BOLDEST
            if options.enabled and not reason
            else self._attempt(Goal.ORIGINAL if reason else Goal.PLAIN)
        )

    def __iter__(self) -> Iterator[Attempt]:
        while self._next is not None:
            step, self._next = self._next, None
            if isinstance(step, Caution):
                self._next = self._plan(step)
            else:
                yield step

    def learn(self, attempt: Attempt, verdict: Verdict) -> None:
        if verdict.setback:
            self._next = self._after_run(attempt, verdict, verdict.setback)

    def _plan(self, caution: Caution) -> Step:
        started, self._caution = perf_counter(), caution
        self.stack = self.work = None
        try:
            with until(self._deadline.out_of_time), quiet():
                planned, made = self._assembled(caution)
        except OutOfTime:
            self._adopt(blank_report(self._task), perf_counter() - started)
            return self._attempt(Goal.SETTLED, status=self._deadline.out_of_time())
        except Exception as error:
            if is_users(error) or not self._options.fallback:
                raise
            self._adopt(blank_report(self._task), perf_counter() - started)
            return self._fall_back(f"presolve failed: {error!r}")
        is_spoilt = planned.plan is not None and isinstance(made, Setback)
        self._adopt(blank_report(self._task) if is_spoilt else planned.report, perf_counter() - started)
        if isinstance(made, Setback):
            return (
                replace(caution, symmetry=False)
                if planned.plan and planned.plan.fold
                else self._after_planning(made)
            )
        self.stack, self.work = made, planned.work
        if self._may_restart and self._stalled and (not self.report.levels or self._shape() in self._stalled):
            return self._after_stall(caution)
        self.report.restarts += bool(self._stalled)
        if made and isinstance(made.layer, ReducedSpace) and self._is_a_solve:
            made = replace(made, layer=made.layer.screened())
        return self._reduced(made) if made else self._unreduced()

    def _assembled(self, caution: Caution) -> tuple[Planned, Stack | Setback | None]:
        memory = self._memory if caution is BOLDEST else Memory()
        options = (
            replace(self._options, aggregation=caution.aggregation) if caution.aggregation else self._options
        )
        if caution is BOLDEST and self._is_a_solve and not options.names_all_rules:
            look = self._look_at(self._task)
            self._look = look if look.reason else None
            self.report.notes += [look.reason] if look.reason else []
        was_declined, memory.was_declined = memory.was_declined, self._look is not None
        if self._look:
            options, memory = options.only_named, Memory()
        try:
            planned = make_plan(self._task, options, caution, memory.trace)
            made = (
                assemble(planned.plan, options, planned.report, memory.evaluator)
                if planned.plan
                else planned.setback
            )
        except TooDense:
            return Planned(blank_report(self._task)), Setback(
                Cause.TOO_DENSE, "the reduced derivatives would be too dense"
            )
        if self._look and was_declined and planned.plan is None:
            planned.report.plan = "reused"
        memory.trace = planned.trace
        memory.evaluator = made.evaluator if isinstance(made, Stack) and planned.trace else None
        return planned, made

    def _after_planning(self, setback: Setback) -> Step:
        caution, report, cause = self._caution, self.report, setback.cause
        if report.infeasibility and report.infeasibility.proved:
            return self._attempt(Goal.SETTLED, status=Status.INFEASIBLE)
        if cause is Cause.ENDLESS_DIRECTION:
            is_proved = report.unboundedness and report.unboundedness.proved
            return self._attempt(Goal.FEASIBLE) if is_proved else replace(caution, **_LESSONS[cause])
        if cause is Cause.NO_STATES:
            if self._options.fallback:
                return self._fall_back(setback.message)
            report.notes.append(setback.message)
            return self._attempt(Goal.SETTLED, status=Status.INVALID_NUMBER)
        if cause in _LESSONS:
            report.notes.append(setback.message)
            return replace(caution, **_LESSONS[cause])
        spoilt = np.count_nonzero(setback.where & np.logical_not(caution.kept_columns))
        if spoilt and self._repairs < MAX_START_REPAIRS:
            report.notes.append(f"{spoilt} variable(s) stay, because removing them spoils the start")
            self._repairs += 1
            return replace(caution, kept_columns=caution.kept_columns | setback.where)
        aggregation = caution.aggregation or self._options.aggregation
        if cause in (Cause.BAD_START, Cause.TOO_DENSE) and aggregation != "none":
            gentler = "none" if aggregation in ("ld1", "ecd2", "ld2") else "ld2"
            report.notes.append(f"{setback.message} with aggregation={aggregation!r}; trying {gentler!r}")
            return replace(caution, aggregation=gentler)
        report.notes.append(f"{setback.message}; Ipopt gets the original problem")
        return self._unreduced()

    def _unreduced(self) -> Step:
        """A run on the original problem, unless there has been one."""
        if self._unreduced_failure:
            return self._after_run(*self._unreduced_failure)
        if (look := self._look) is None:
            return self._attempt(Goal.ORIGINAL)
        return self._attempt(
            Goal.ORIGINAL,
            may_restart=look.changes_path,
            minds_dependence=look.pays_if_singular,
            constant_entries=look.constant_entries,
        )

    def _bring_in_all_rules(self, attempt: Attempt, verdict: Verdict, setback: Setback) -> Step:
        """They may rescue the solve, or name the cause."""
        self.report.notes.append(f"{setback.message}, so the rules ran after all")
        if attempt.goal is Goal.ORIGINAL and setback.cause is not Cause.STALLED:
            self._unreduced_failure = replace(attempt, may_restart=False), verdict, setback
        self._look = None
        return replace(BOLDEST)

    def _after_run(self, attempt: Attempt, verdict: Verdict, setback: Setback) -> Step:
        caution, cause = self._caution, setback.cause
        # Under L-BFGS an acceptable end is usual, and no sign of anything that the rules could mend.
        is_suspect = attempt.goal is Goal.ORIGINAL and self._task.uses_hessian
        is_nearly_done = cause is Cause.UNFINISHED and not is_suspect
        if self._look and attempt.goal is not Goal.PLAIN and not is_nearly_done:
            return self._bring_in_all_rules(attempt, verdict, setback)
        if attempt.stack and (wider := _widened(attempt.stack, verdict.status, cause)):
            return self._reduced(wider)
        if cause is Cause.STALLED or (cause is Cause.FAILED and self._stalled and attempt.may_restart):
            self._stalled.setdefault(self._shape(), caution)
            if self._options.fallback and self._deadline.share_used() >= EARLY:
                return self._fall_back(setback.message)
            if not (attempt.steadies_multipliers or self._task.settings.is_set("alpha_for_y")):
                self.report.restarts += 1
                return replace(attempt, steadies_multipliers=True)
            return self._after_stall(caution)
        if cause is Cause.ROWS_VARY or cause in _LESSONS:
            self.report.notes.append(setback.message)
            self._replans += 1
            if self._replans <= MAX_REPLANS:
                return replace(
                    caution, opaque_rows=caution.opaque_rows | setback.where, **_LESSONS.get(cause, {})
                )
        was_plain = attempt.goal in (Goal.ORIGINAL, Goal.FEASIBLE) and not verdict.outcome.used_our_solver
        if (
            attempt.goal is Goal.PLAIN
            or not self._options.fallback
            or (was_plain and verdict.status in SUCCESSES)
        ):
            return None
        if (
            cause is Cause.UNFINISHED
            and np.isfinite(verdict.error.scaled)
            and attempt.goal is not Goal.FINISH
        ):
            self.report.fallback = setback.message
            return self._attempt(
                Goal.FINISH, start=verdict.outcome.point, may_give_way=bool(self._deadline.limits)
            )
        return None if was_plain else self._fall_back(setback.message)

    def _after_stall(self, caution: Caution) -> Step:
        """Plans with ever more fill are tried in turn. If all stall, the first one runs to its end.

        But if that could use up a limit of the user's, or has little to offer, the fallback comes at once.
        """
        if caution.allowance + 1 < len(ALLOWANCES):
            return replace(caution, allowance=caution.allowance + 1)
        self._may_restart = False
        shape, first = next(iter(self._stalled.items()))
        if self._options.fallback and (self._deadline.limits or shape[0] > SLIGHT * self._task.model.n):
            return self._fall_back("the reduced solve stalled")
        return first

    def _reduced(self, stack: Stack) -> Attempt:
        record_sizes(stack, self.report)
        # Linear eliminations leave Newton's steps as they were, so the original would be no faster.
        changes_path = bool(
            stack.layer or stack.evaluator.plan.definitions.depth or not self._task.uses_hessian
        )
        return self._attempt(
            Goal.REDUCED,
            stack=stack,
            may_restart=self._may_restart and bool(stack.evaluator.plan.is_nonlinear.any()),
            may_give_way=self._options.fallback and bool(self._deadline.limits) and changes_path,
        )

    def _fall_back(self, reason: str) -> Attempt:
        self.report.fallback = self.report.fallback or reason
        return self._attempt(Goal.PLAIN)

    def _attempt(self, goal: Goal, start: Point | None = None, **fields: Any) -> Attempt:
        return Attempt(goal, start or self._start, self.report, **fields)

    def _adopt(self, report: Report, seconds: float) -> None:
        """The report of a new plan takes over what the call has gathered so far."""
        old, self.report = self.report, report
        report.notes, report.restarts = old.notes + report.notes, old.restarts
        report.presolve_seconds = old.presolve_seconds + seconds
        report.unboundedness = report.unboundedness or old.unboundedness
        for stage, spent in old.stage_seconds.items():
            report.stage_seconds[stage] = report.stage_seconds.get(stage, 0.0) + spent

    def _shape(self) -> tuple[int, ...]:
        return self.report.n_reduced, self.report.m_reduced, self.report.jacobian_nonzeros_reduced


def presolve(task: Task, options: PresolveOptions) -> Attempts:
    """Plan as far as the first attempt, without running it. See `stack`, `work` and `report`."""
    attempts = Attempts(
        task, options, Point.primal(task.x0, task.model.m), Deadline(Settings()), Memory(), is_a_solve=False
    )
    next(iter(attempts))
    if attempts.report.fallback:
        attempts.report.notes.append(f"{attempts.report.fallback}; this is the original problem")
        attempts.report.fallback = None
    return attempts


def _widened(stack: Stack, status: int, cause: Cause) -> Stack | None:
    """The reduced space with more of its hidden rows. They may cure any failure but infeasibility."""
    if cause not in (Cause.STRAYED, Cause.UNFINISHED, Cause.FAILED) or status == Status.INFEASIBLE:
        return None
    layer = isinstance(stack.layer, ReducedSpace) and stack.layer.widened(resume=cause is not Cause.FAILED)
    return replace(stack, layer=layer) if layer else None


def reason_to_stay_out(task: Task) -> str | None:
    if task.settings.text("derivative_test") != "none":
        return "presolve is off, so that derivative_test shows your own indices"
    if task.settings.number("mu_target") > 0:
        return "presolve is off, because with mu_target > 0 every bound shapes the solution"
    return None
