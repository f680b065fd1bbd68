"""One call of a solver, from its inputs through the attempt loop to its outputs."""

import sys
from functools import cached_property, partial

import numpy as np

from ..ipopt.relay import WANTS_PYTHON_LOG
from ..ipopt.status import STATUS_BY_NAME, Status
from ..model._calls import all_finite
from ..model.arrays import Floats
from ..model.point import Point
from ..model.task import Task
from ..numerics.interrupts import keeping_interrupts
from ..plan.explanation import Explanation, listed
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..solve.attempt import Goal
from ..solve.call import solve
from ._copies import leave_room
from .buffers import Buffered
from .dictionaries import option_beyond_the_rules
from .formulation import Formulation
from .native import CasadiHost
from .outputs import Outputs
from .problem import CasadiProblem
from .statistics import CallRecord
from .watcher import Viewer, Watcher


class Worker:
    """The buffers, solvers and plans that only one call can use at a time."""

    @keeping_interrupts()
    def __init__(self, form: Formulation, options: PresolveOptions) -> None:
        self._form, self._options, self._outputs = form, options, Outputs(form)
        # CasADi's solver takes Ctrl-C inside a Python callback for an evaluation error, and goes on.
        is_native = options.engine == "casadi" and (
            option_beyond_the_rules(form.opts) or not form.calls_python
        )
        self._host = CasadiHost(form, bool(is_native))

    def solve(
        self, inputs: list[Floats], record: CallRecord, wants_lam_p: bool, viewer: Viewer | None
    ) -> list[Floats]:
        form, opts, restore = self._form, self._form.opts, None
        if form.simple_bounds:
            moved = form.simple_bounds.moved(inputs)
            inputs, restore = moved.inputs, partial(moved.restored, sense=form.settings.sense)
        x0, p, lbx, ubx = inputs[:4]
        watcher = Watcher(record, viewer, opts.get("iteration_callback_step", 1), restore)
        self._host.begin(p, watcher)
        if not (has_start := all_finite(x0)):
            inputs[0] = x0 = np.where(np.isinf(x0), np.clip(x0, lbx, ubx), x0)
            has_start = all_finite(x0)
        if has_start and x0.size and leave_room(lbx, ubx) and leave_room(*inputs[4:6]):
            if opts.get("warn_initial_bounds") and ((x0 < lbx) | (x0 > ubx)).any():
                print("Nlpsol: The initial guess does not satisfy LBX and UBX.", file=sys.stderr)
            x, f, g, lam_x, lam_g, lam_p = self._through_the_loop(inputs, watcher, wants_lam_p)
        else:
            x, f, g, lam_x, lam_g, lam_p = self._left_to_casadi(inputs, record)
        if restore and record.report:
            g, lam_x, lam_g = restore(x, g, lam_x, lam_g)
            record.report.m_original = g.size
        return [x, f, g, lam_x, lam_g, lam_p]

    def latest_iterate(self) -> Floats | None:
        """Of a call that was broken off."""
        evaluated = self._problem.latest_iterate if "_problem" in vars(self) else None
        return evaluated if self._host.latest_iterate is None else self._host.latest_iterate

    @cached_property
    @keeping_interrupts()
    def _problem(self) -> CasadiProblem:
        return CasadiProblem(self._form.first, self._form.graph, self._form.names)

    def _through_the_loop(self, inputs: list[Floats], watcher: Watcher, wants_lam_p: bool) -> list[Floats]:
        (x0, p, *limits, lam_x, lam_g), record = inputs, watcher.record
        self._problem.begin(p)
        task = Task.of(self._problem.model(p, *limits), self._form.settings, x0)
        start = Point(x0, lam_g, np.maximum(-lam_x, 0.0), np.maximum(lam_x, 0.0))
        token = WANTS_PYTHON_LOG.set(True)
        try:
            verdict, record.report = solve(task, self._options, start, watcher, self._host)
        finally:
            WANTS_PYTHON_LOG.reset(token)
        are_ours = self._form.differentiation.shapes and verdict.attempt.goal is not Goal.PLAIN
        record.status, record.report.derivatives = verdict.status, "builtin" if are_ours else "casadi"
        record.timings |= self._problem.timings()
        return self._outputs.of(task, p, verdict.outcome, record, wants_lam_p)

    def _left_to_casadi(self, inputs: list[Floats], record: CallRecord) -> list[Floats]:
        """There is nothing to solve, or the limits cross, or the start is no number. CasADi says which."""
        solver = Buffered(self._form.rebuilt({}, None, False), inputs, list(range(6)))
        solver.run()
        stats, n, m = solver.buffer.stats(), inputs[0].size, inputs[4].size
        record.history.append(stats)
        record.status = STATUS_BY_NAME.get(stats["return_status"], Status.INTERNAL_ERROR)
        record.report = Report(
            n, m, n, m, engine="casadi", derivatives="casadi", iterations=stats.get("iter_count", 0)
        )
        record.report.status = int(record.status)
        if bad := np.flatnonzero(~np.isfinite(inputs[0])).tolist():
            names = [self._form.names.variable(j) for j in bad]
            message = f"x0 is not finite in {listed(names)}."
            record.report.invalid_number = Explanation([], bad, [], names, False, message, [])
        return solver.outputs
