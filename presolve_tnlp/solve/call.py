"""One call of `solve`: attempts are run and judged until a verdict is final."""

from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import Status
from ..model._calls import all_finite
from ..model.differences import with_differences
from ..model.errors import quiet
from ..model.point import Point
from ..model.task import Task
from ..numerics.clock import OutOfTime, until
from ..plan.options import PresolveOptions
from ..plan.report import Report, close_times, timed
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt, Goal, Run
from .deadline import Deadline
from .host import Host
from .ipopt_runs import Observer
from .policy import after, first
from .reporting import announce, concluded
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
            announce(attempt, runner.report)
            verdicts.append(judge(task, attempt, runner.run(attempt, start), deadline))
            attempt = after(situation, verdicts)

    verdict, report = best(verdicts), runner.report
    if unfolding and verdict.is_success:
        with timed(report, "vertex"):
            verdict = _at_a_vertex(task, unfolding, verdict, deadline)
    if situation.has_rules and not runner.has_planned and host.was_unplanned:
        report.plan = "reused"
    host.was_unplanned = not runner.has_planned
    verdict = concluded(task, options, verdict, runner, deadline)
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
