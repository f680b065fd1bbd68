"""One call of `solve`: attempts are run and judged until a verdict is final."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import SUCCESSES, Status
from ..model.errors import quiet
from ..model.point import Point
from ..model.task import Task
from ..numerics.clock import OutOfTime, until
from ..plan.options import PresolveOptions
from ..plan.report import Report, timed
from ..plan.setbacks import Cause, Setback
from ..presolve.worth import Look, look_at
from .attempt import Goal, Run
from .attempts import Attempts
from .deadline import Deadline
from .deficiency import report_rank
from .memory import Memory
from .runner import HostRun, Observer, Runner
from .verdict import FAILED_CHECK, Verdict, judge

if TYPE_CHECKING:
    from .vertex import Unfolding


# A solve inside a callback of another one keeps to its own deadline.
@until(None)
def solve(
    task: Task,
    options: PresolveOptions,
    start: Point,
    observer: Observer | None,
    memory: Memory,
    host: HostRun | None = None,
    look: Callable[[Task], Look] = look_at,
    deadline: Deadline | None = None,
) -> tuple[Verdict, Report]:
    deadline = deadline or Deadline(task.settings)
    runner, unfolding = (
        Runner(task, options, deadline, observer, memory.analyses, host),
        _unfolding(task, options, deadline),
    )
    attempts, verdicts = Attempts(task, options, _finite(start), deadline, memory, look=look), []
    with task.model.remembering(options.enabled):
        for attempt in attempts:
            run = runner.run(attempt)
            verdict = judge(task, attempt.goal, run, tuple(deadline.limits))
            # With presolve off, the status is plain Ipopt's.
            verdicts.append(
                verdict if options.enabled else replace(verdict, outcome=run.outcome, setback=None)
            )
            attempts.learn(attempt, verdict)

    verdict, report = _best(verdicts), attempts.report
    if unfolding and verdict.status in SUCCESSES:
        with timed(report, "vertex"):
            verdict = _at_a_vertex(task, unfolding, verdict, deadline)
    report.engine, report.iterations = runner.engine_name, deadline.iterations
    report.kkt_error, report.stage_seconds["evaluation"] = verdict.error.scaled, runner.evaluation_seconds
    _explain(task, options, verdict, attempts, deadline)
    if verdict.invalid:
        runner.log.write(f"presolve: {verdict.invalid}")
    runner.log.close(
        verdict.status, report.iterations, verdict.outcome.objective, verdict.error.primal, verdict.error.dual
    )
    if task.settings.flag("honor_original_bounds"):
        point = replace(verdict.outcome.point, x=np.clip(verdict.outcome.point.x, *task.bounds))
        verdict = replace(verdict, outcome=replace(verdict.outcome, point=point))
    return verdict, report


def _best(verdicts: list[Verdict]) -> Verdict:
    """The last, unless the search for more than an acceptable solution came to nothing."""
    if verdicts[-1].status in (*SUCCESSES, Status.USER_STOP):
        return verdicts[-1]
    return next((verdict for verdict in reversed(verdicts) if verdict.status in SUCCESSES), verdicts[-1])


def _finite(start: Point) -> Point:
    """A multiplier that is no number is no hint, and would reach the linear solver."""
    return Point(*(np.where(np.isfinite(part), part, 0.0) for part in vars(start).values()))


def _unfolding(task: Task, options: PresolveOptions, deadline: Deadline) -> "Unfolding | None":
    if not options.vertex:
        return None
    from .vertex import Unfolding

    try:
        with until(deadline.out_of_time):
            return Unfolding(task, options.symmetry)
    except OutOfTime:
        return None


def _at_a_vertex(task: Task, unfolding: "Unfolding", verdict: Verdict, deadline: Deadline) -> Verdict:
    from .vertex import NoVertex

    status = int(FAILED_CHECK)
    try:
        with until(deadline.out_of_time), quiet():
            at, point = unfolding.vertex_near(verdict.outcome.point.x)
        found = judge(task, Goal.REDUCED, Run(Outcome(Status.ACCEPTABLE, point, at.objective, at.g), at))
        if found.status in SUCCESSES:
            return found
        message = f"the vertex failed the check ({found.error}), so this is Ipopt's point"
    except NoVertex as failure:
        message = f"no vertex was found, so this is Ipopt's point: {failure}"
    except OutOfTime:
        status, message = int(deadline.out_of_time() or status), "the time was up before a vertex was found"
    return Verdict(replace(verdict.outcome, status=status), verdict.error, Setback(Cause.UNFINISHED, message))


def _explain(
    task: Task, options: PresolveOptions, verdict: Verdict, attempts: Attempts, deadline: Deadline
) -> None:
    report, status, setback = attempts.report, verdict.status, verdict.setback
    report.notes += [verdict.invalid] if verdict.invalid else []
    if not options.enabled:
        return
    is_told = setback is None or setback.message in (*report.notes, report.fallback) or status in SUCCESSES
    if (
        setback
        and not is_told
        and (setback.cause is not Cause.FAILED or (not options.fallback and attempts.stack))
    ):
        report.notes.append(setback.message)
    if status in SUCCESSES:
        report.infeasibility = None
    elif status == Status.INFEASIBLE and report.infeasibility is None:
        from ..presolve.infeasibility import explain_violation

        report.infeasibility = explain_violation(task, verdict.outcome.point.x, verdict.outcome.g)
    if status in (*SUCCESSES, Status.INFEASIBLE):
        report.unboundedness = None
    if options.diagnostics or status not in (*SUCCESSES, Status.USER_STOP, *deadline.limits):
        with suppress(OutOfTime), until(deadline.out_of_time):
            report_rank(task, attempts.stack, report)
