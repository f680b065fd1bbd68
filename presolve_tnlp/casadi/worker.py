"""One call of a solver, from its inputs through the attempt loop to its outputs."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.relay import WANTS_PYTHON_LOG
from ..ipopt.status import STATUS_BY_NAME, SUCCESSES, Status
from ..model._calls import all_finite
from ..model.arrays import Floats
from ..model.point import Point, split_by_sign
from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..solve.call import solve
from ..solve.deadline import Deadline
from ..solve.linear_algebra import LinearAlgebra
from ..solve.memory import Memory
from ._copies import are_identical
from .buffers import Buffered
from .dictionaries import option_beyond_the_rules, without_rules
from .formulation import Formulation
from .look import look
from .native import NativeRuns
from .outputs import Outputs
from .problem import CasadiProblem
from .shortcut import Shortcut
from .statistics import Record
from .watcher import Viewer, Watcher


@dataclass(frozen=True)
class _Limited:
    """What follows from a call's limits alone, and so serves the next call that has the same."""

    limits: list[Floats]
    task: Task
    has_shortcut: bool
    note: str | None


class Worker:
    """The buffers, solvers and plans that only one call can use at a time."""

    def __init__(self, form: Formulation, options: PresolveOptions, note: str | None) -> None:
        self._form, self._options, self._note, self._memory = form, options, note, Memory()
        self._runs = NativeRuns(form.rebuilt, form.settings, (form.plug, form.first))
        self._outputs = Outputs(form)
        # CasADi's solver takes Ctrl-C inside a Python callback for an evaluation error, and goes on.
        is_native = options.engine == "casadi" and (
            option_beyond_the_rules(form.opts) or not form.calls_python
        )
        self._host = self._runs if is_native else None
        self._limited: _Limited | None = None

    def solve(
        self, inputs: list[Floats], record: Record, wants_lam_p: bool, viewer: Viewer | None
    ) -> list[Floats]:
        form, opts, restore = self._form, self._form.opts, None
        if form.simple_bounds:
            moved = form.simple_bounds.moved(inputs)
            inputs, restore = moved.inputs, partial(moved.restored, sense=form.settings.sense)
        x0, p, lbx, ubx = inputs[:4]
        watcher = Watcher(record, viewer, opts.get("iteration_callback_step", 1), restore)
        self._runs.begin(p, watcher)
        if not (has_start := all_finite(x0)):
            inputs[0] = x0 = np.where(np.isinf(x0), np.clip(x0, lbx, ubx), x0)
            has_start = all_finite(x0)
        if has_start and (limited := self._with_limits(inputs)):
            if opts.get("warn_initial_bounds") and ((x0 < lbx) | (x0 > ubx)).any():
                print("Nlpsol: The initial guess does not satisfy LBX and UBX.", file=sys.stderr)
            outcome, report = self._solved(limited, inputs, watcher)
            report.notes += [self._note] if self._note else []
            record.status, record.report = outcome.status, report
            x, f, g, lam_x, lam_g, lam_p = self._outputs.of(limited.task, p, outcome, record, wants_lam_p)
        else:
            x, f, g, lam_x, lam_g, lam_p = self._left_to_casadi(inputs, record)
        if restore and record.report:
            g, lam_x, lam_g = restore(x, g, lam_x, lam_g)
            record.report.m_original = g.size
        return [x, f, g, lam_x, lam_g, lam_p]

    def latest_iterate(self) -> Floats | None:
        """Of a call that was broken off."""
        evaluated = self._problem.latest_iterate if "_problem" in vars(self) else None
        return evaluated if self._runs.latest_iterate is None else self._runs.latest_iterate

    @cached_property
    def _problem(self) -> CasadiProblem:
        return CasadiProblem(self._form.first, self._form.graph, self._form.names)

    @cached_property
    def _shortcut(self) -> Shortcut:
        assert self._limited is not None
        algebra = LinearAlgebra(self._options, "casadi", self._form.settings, self._memory.analyses)
        return Shortcut(self._limited.task, self._form.first, self._runs, algebra, self._memory)

    def _with_limits(self, inputs: list[Floats]) -> _Limited | None:
        """None if there is nothing to solve, or if the limits cross."""
        limits = inputs[2:6]
        if self._limited is None or not are_identical(self._limited.limits, limits):
            if not (inputs[0].size and _is_well_posed(*limits)):
                return None
            task = self._task(inputs)
            serves, note = Shortcut.serves(task, self._options) if self._host else (False, None)
            self._limited = _Limited(limits, task, serves, note)
        return self._limited

    def _task(self, inputs: list[Floats]) -> Task:
        return Task(self._problem.model(*inputs[1:6]), self._form.settings, inputs[0])

    def _solved(self, limited: _Limited, inputs: list[Floats], watcher: Watcher) -> tuple[Outcome, Report]:
        options, deadline, notes = self._options, Deadline(self._form.settings), []
        x0, *_, lam_x, lam_g = inputs
        if limited.has_shortcut and watcher.viewer is None and all_finite(lam_x) and all_finite(lam_g):
            outcome, report, is_final = self._shortcut.attempt(limited.task, limited.note, inputs)
            if is_final:
                return outcome, report
            notes = report.notes
        self._problem.begin(inputs[1])
        task, start = self._task(inputs), Point(x0, lam_g, *split_by_sign(lam_x))
        outcome, report = self._through_the_loop(task, options, start, watcher, deadline)
        report.notes += [note for note in notes if note not in report.notes]
        if outcome.status == Status.INFEASIBLE and report.infeasibility and report.infeasibility.proved:
            outcome = self._least_infeasible(task, start, watcher, deadline, report) or outcome
        watcher.record.timings |= self._problem.timings()
        return outcome, report

    def _through_the_loop(
        self, task: Task, options: PresolveOptions, start: Point, watcher: Watcher, deadline: Deadline
    ) -> tuple[Outcome, Report]:
        token = WANTS_PYTHON_LOG.set(True)
        try:
            verdict, report = solve(task, options, start, watcher, self._memory, self._host, look, deadline)
        finally:
            WANTS_PYTHON_LOG.reset(token)
        return verdict.outcome, report

    def _least_infeasible(
        self, task: Task, start: Point, watcher: Watcher, deadline: Deadline, report: Report
    ) -> Outcome | None:
        """A proof comes with no point, but CasADi's users look at one to find the rows that conflict."""
        if (outcome := self._runs.latest_outcome) is None:
            options = replace(without_rules(self._options), vertex=False, diagnostics=False)
            outcome, search = self._through_the_loop(task, options, start, watcher, deadline)
            report.iterations, report.linear_solver = search.iterations, search.linear_solver
        is_usable = np.isfinite(outcome.g).all() and outcome.status not in SUCCESSES
        return replace(outcome, status=Status.INFEASIBLE) if is_usable else None

    def _left_to_casadi(self, inputs: list[Floats], record: Record) -> list[Floats]:
        """There is nothing to solve, or the limits cross, or the start is no number. CasADi says which."""
        solver = Buffered(self._form.rebuilt({}, None, False), inputs, list(range(6)))
        solver.run()
        stats, n, m = solver.buffer.stats(), inputs[0].size, inputs[4].size
        record.history.append(stats)
        record.status = STATUS_BY_NAME.get(stats["return_status"], Status.INTERNAL_ERROR)
        record.report = Report(n, m, n, m, engine="casadi", iterations=stats.get("iter_count", 0))
        return solver.outputs


def _is_well_posed(lbx: Floats, ubx: Floats, lbg: Floats, ubg: Floats) -> bool:
    lower, upper = np.concatenate((lbx, lbg)), np.concatenate((ubx, ubg))
    return bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())
