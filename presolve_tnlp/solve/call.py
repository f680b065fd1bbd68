"""One call of `solve`: attempts are run and judged until a verdict is final."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import Status
from ..model._calls import all_finite
from ..model.differences import with_differences
from ..model.errors import quiet
from ..model.invalid_numbers import InvalidNumber, find_invalid_number
from ..model.kkt import kkt_error
from ..model.point import Point
from ..model.task import Task
from ..numerics.clock import OutOfTime, until
from ..plan.options import PresolveOptions
from ..plan.report import Report, close_times, timed
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt, Goal, Run
from .deadline import Deadline
from .deficiency import report_rank
from .diagnosis import explain_conflict, explain_invalid_number, explain_last_point
from .host import Host
from .ipopt_runs import Observer
from .policy import NOT_WORTH_IT, after, first
from .runner import Runner
from .situation import Situation, situation_of, situation_without_a_look
from .verdict import Verdict, best, judge

if TYPE_CHECKING:
    from .vertex import Unfolding


def solve(
    task: Task, options: PresolveOptions, start: Point, observer: Observer | None, host: Host
) -> tuple[Verdict, Report]:
    # A solve inside a callback of another one keeps to its own deadline.
    with until(None):
        return _solve(task, options, start, observer, host)


def _solve(
    task: Task, options: PresolveOptions, start: Point, observer: Observer | None, host: Host
) -> tuple[Verdict, Report]:
    started, deadline, start = perf_counter(), Deadline(task.settings), _finite(start)
    task = with_differences(task) if task.settings.differenced else task
    runner, verdicts = Runner(task, options, deadline, observer, host), []
    with task.model.remembering(options.enabled):
        situation, unfolding = _look(task, options, host, deadline, runner)
        attempt: Attempt | None = first(situation)
        while attempt:
            _announce(attempt, runner.report)
            verdicts.append(judge(task, attempt, runner.run(attempt, start), deadline))
            attempt = after(situation, verdicts)

    verdict, report = best(verdicts), runner.report
    if unfolding and verdict.is_success:
        with timed(report, "vertex"):
            verdict = _at_a_vertex(task, unfolding, verdict, deadline)
    if situation.has_rules and not runner.has_planned and host.was_unplanned:
        report.plan = "reused"
    host.was_unplanned = not runner.has_planned
    report.engine, report.iterations = runner.ipopt.engine_name, deadline.iterations
    report.kkt_error = verdict.error.scaled
    report.status, report.blocks.requested = verdict.status, options.names_blocks
    if not verdict.is_success:
        with _if_possible(runner, deadline):
            verdict = replace(verdict, invalid=_invalid_at_start(task, verdict, deadline) or verdict.invalid)
    if verdict.invalid:
        report.invalid_number = explain_invalid_number(task, verdict.invalid)
        report.notes.append(verdict.invalid.text)
        runner.ipopt.log.write(f"presolve: {report.invalid_number.message}")
    if options.enabled:
        _explain(task, options, verdict, runner, deadline)
        verdict = _with_stages(task, verdict, runner)
    runner.ipopt.log.close(
        verdict.status, report.iterations, verdict.outcome.objective, verdict.error.primal, verdict.error.dual
    )
    if task.settings.flag("honor_original_bounds"):
        point = replace(verdict.outcome.point, x=np.clip(verdict.outcome.point.x, *task.bounds))
        verdict = replace(verdict, outcome=replace(verdict.outcome, point=point))
    close_times(report, perf_counter() - started, runner.ipopt.evaluation_seconds)
    return verdict, report


def _look(
    task: Task, options: PresolveOptions, host: Host, deadline: Deadline, runner: Runner
) -> "tuple[Situation, Unfolding | None]":
    """What comes before the first attempt. `vertex=True` on a nonlinear problem is refused here."""
    started, unfolding = perf_counter(), None
    try:
        if not options.vertex and (known := situation_without_a_look(task, options, host)):
            return known, None
        with until(deadline.out_of_time), quiet():
            if options.vertex:
                from .vertex import Unfolding

                unfolding = Unfolding(task.scaled(), options.symmetry)
            return situation_of(task, options, host), unfolding
    except (OutOfTime, Exception) as error:
        is_unfolded = unfolding or not options.vertex
        if isinstance(error, Exception) and not (is_unfolded and runner.may_fall_back_from(error)):
            raise
        return situation_of(task, options, host, may_look=False), unfolding
    finally:
        runner.report.presolve_seconds += perf_counter() - started


def _announce(attempt: Attempt, report: Report) -> None:
    report.restarts += attempt.steadies_multipliers and not attempt.reason
    if attempt.goal in (Goal.FINISH, Goal.PLAIN):
        report.fallback = report.fallback or attempt.reason
    elif attempt.reason:
        report.notes = [*(note for note in report.notes if note != NOT_WORTH_IT), attempt.reason]


def _finite(start: Point) -> Point:
    """A multiplier that is no number is no hint, and would reach the linear solver."""
    parts = vars(start).values()
    return start if all(map(all_finite, parts)) else Point(*(np.where(np.isfinite(v), v, 0.0) for v in parts))


def _at_a_vertex(task: Task, unfolding: "Unfolding", verdict: Verdict, deadline: Deadline) -> Verdict:
    from .vertex import NoVertex

    attempt, outcome = Attempt(Goal.REDUCED), verdict.outcome
    try:
        with until(deadline.out_of_time), quiet():
            at, point = unfolding.vertex_near(outcome.point.x)
        found = judge(task, attempt, Run(Outcome(Status.ACCEPTABLE, point, at.objective, at.g), at), deadline)
        if found.is_success:
            return found
        message = f"the vertex failed the check ({found.error}), so this is Ipopt's point"
    except NoVertex as failure:
        message = f"no vertex was found, so this is Ipopt's point: {failure}"
    except OutOfTime:
        outcome = replace(outcome, status=deadline.out_of_time() or outcome.status)
        message = "the time was up before a vertex was found"
    missed = judge(task, attempt, Run(outcome, None, Setback(Cause.UNFINISHED, message)), deadline)
    return replace(missed, error=verdict.error)


@contextmanager
def _if_possible(runner: Runner, deadline: Deadline) -> Iterator[None]:
    """An explanation is worth neither the user's time limit nor the result."""
    try:
        with suppress(OutOfTime), until(deadline.out_of_time), quiet():
            yield
    except Exception as error:
        if not runner.may_fall_back_from(error):
            raise


def _invalid_at_start(task: Task, verdict: Verdict, deadline: Deadline) -> InvalidNumber | None:
    """Ipopt does not check derivatives, so one that is NaN at the start can end a run with any status."""
    was_stopped = verdict.status in (Status.USER_STOP, *deadline.allowed)
    began_there = verdict.attempt.goal in (Goal.ORIGINAL, Goal.PLAIN) and not was_stopped
    return (
        find_invalid_number(task, task.start)
        if began_there or verdict.status == Status.INVALID_NUMBER
        else None
    )


def _with_stages(task: Task, verdict: Verdict, runner: Runner) -> Verdict:
    """After a failure, the blocks before the unsolved one stay solved in the point that the user gets."""
    initialiser, report = runner.initialiser, runner.report
    if verdict.is_success:
        if verdict.attempt.initializes or verdict.attempt.goal is Goal.FINISH:
            initialiser.add_note(report)
        return verdict
    report.blocks.unsolved = initialiser.unsolved
    if (at := initialiser.furthest) is None or verdict.status == Status.USER_STOP:
        return verdict
    point = Point.primal(at.x, task.model.m)
    report.kkt_error = (error := kkt_error(task, at, point)).scaled
    return replace(
        verdict, outcome=replace(verdict.outcome, point=point, objective=at.objective, g=at.g), error=error
    )


def _explain(
    task: Task, options: PresolveOptions, verdict: Verdict, runner: Runner, deadline: Deadline
) -> None:
    report, status, setback = runner.report, verdict.status, verdict.setback
    # The status says that Ipopt failed, unless it did so on a reduced problem and nothing followed.
    is_news = setback and (setback.cause is not Cause.FAILED or (not options.fallback and runner.stack))
    if setback and is_news and status != Status.ACCEPTABLE and setback.message not in ("", report.fallback):
        report.notes.append(setback.note())
    if verdict.is_success and verdict.attempt.is_rescue and verdict.attempt.reason in report.notes:
        option = "initialize" if runner.initialiser.was_needed else "linear"
        report.notes[report.notes.index(verdict.attempt.reason)] += f" Pass {option}=True to run them first."
    report.notes = list(dict.fromkeys(report.notes))
    if verdict.is_success:
        report.infeasibility = None
    elif status == Status.INFEASIBLE:
        # A hint without a chain rests on slopes at one arbitrary point, so Ipopt's evidence is better.
        if not (report.infeasibility and (report.infeasibility.proved or report.infeasibility.chain)):
            with _if_possible(runner, deadline):
                report.infeasibility = explain_conflict(task, verdict.outcome) or report.infeasibility
    elif not (status == Status.USER_STOP or verdict.invalid or report.unboundedness):
        report.failure = explain_last_point(task, verdict)
    if verdict.is_success or status == Status.INFEASIBLE:
        report.unboundedness = None
    is_explained = verdict.is_success or verdict.invalid or status in (Status.USER_STOP, *deadline.allowed)
    if options.diagnostics or not is_explained:
        with _if_possible(runner, deadline):
            report_rank(task, runner.stack, report)
