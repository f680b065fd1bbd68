"""What the report and the log say of the attempts, and of the verdict that the user gets."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..ipopt.status import Status
from ..model.errors import quiet
from ..model.invalid_numbers import InvalidNumber, find_invalid_number
from ..model.kkt import kkt_error
from ..model.point import Point
from ..model.task import Task
from ..numerics.clock import OutOfTime, until
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..plan.setbacks import Cause
from .attempt import Attempt, Goal
from .deadline import Deadline
from .deficiency import report_rank
from .diagnosis import explain_conflict, explain_invalid_number, explain_last_point
from .policy import NOT_WORTH_IT
from .runner import Runner
from .verdict import Verdict


def announce(attempt: Attempt, report: Report) -> None:
    report.restarts += attempt.steadies_multipliers and not attempt.reason
    if attempt.goal in (Goal.FINISH, Goal.PLAIN):
        report.fallback = report.fallback or attempt.reason
    elif attempt.reason:
        report.notes = [*(note for note in report.notes if note != NOT_WORTH_IT), attempt.reason]


def concluded(
    task: Task, options: PresolveOptions, verdict: Verdict, runner: Runner, deadline: Deadline
) -> Verdict:
    """Fills in the report and ends the log. The status stays as it is."""
    report = runner.report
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
    return verdict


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
    point, report.failure = Point.primal(at.x, task.model.m), None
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
