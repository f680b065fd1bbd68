"""The numerical work behind `nlpsol`: one call on plain arrays, from any thread."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter, process_time
from typing import Any

import numpy as np

from ..api.audience import publish
from ..ipopt.relay import WANTS_PYTHON_LOG
from ..ipopt.run import Outcome
from ..ipopt.status import SUCCESSES, Status
from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.limits import LOWER, UPPER
from ..model.point import Point, split_by_sign
from ..model.task import Task
from ..plan.options import PresolveOptions, resolve_options
from ..plan.report import Report
from ..solve.call import solve
from ..solve.memory import Memory
from .buffers import Buffered, Compiled
from .dictionaries import option_beyond_the_rules
from .formulation import Formulation, as_dictionary
from .native import NativeRuns
from .problem import CasadiProblem
from .statistics import STATUS_CODES, Record
from .watcher import Viewer, Watcher, viewer_of

_NO_RULES: dict[str, Any] = {
    "auxiliary": False, "aggregation": "none", "linear": False, "rules": (), "symmetry": False,
    "reduced_space": False,
}  # fmt: skip


class Solver:
    """Each call in progress has a worker to itself. `record` is about the one that ended last."""

    def __init__(self, name: str, nlp: Any, options: PresolveOptions, opts: dict[str, Any]) -> None:
        self.form, self._given_options = Formulation(name, nlp, options, opts), options
        n, _, m = self.form.output_sizes[:3]
        options.check_indices(n, m)
        self.viewer = viewer_of(opts, self.form.output_sizes)
        self.options = self.form.simple_bounds.renumbered(options) if self.form.simple_bounds else options
        self.note = None
        if options.enabled and (option := option_beyond_the_rules(opts)):
            self.options = _without_rules(self.options)
            self.note = f"no rule runs, because only CasADi's own solver applies {option}"
        self.record: Record | None = None
        self.latest_iterate: Floats | None = None
        self._idle: list[_Worker] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.form.name, *self.form.portable(), self._given_options, self.form.opts)

    def stats(self) -> dict[str, Any]:
        if self.record is None:
            raise RuntimeError("No stats available: the solver has not been called yet")
        return self.record.statistics()

    def solve(
        self, inputs: list[Floats], wants_lam_p: bool = True, viewer: Viewer | None = None
    ) -> list[Floats]:
        """Takes and returns the nonzeros of `nlpsol`'s inputs and outputs."""
        form, opts, record = self.form, self.form.opts, Record()
        prints_time = opts.get("print_time", True)
        started = (process_time(), perf_counter()) if prints_time or opts.get("record_time") else None
        with self._worker() as worker:
            try:
                outputs = worker.solve(inputs, record, wants_lam_p, viewer or self.viewer)
            except BaseException:
                self.latest_iterate = worker.latest_iterate()
                raise
            finally:
                self.record = record
        if form.simple_bounds:
            record.extra = form.simple_bounds.statistics()
        if started:
            record.timings["total"] = (1, process_time() - started[0], perf_counter() - started[1])
        if prints_time:
            print(record.table(form.name))
        assert record.report is not None
        publish(record.report, self.options, record.status)
        if opts.get("error_on_fail") and record.status not in SUCCESSES:
            self.latest_iterate = outputs[0]
            raise RuntimeError(
                f"nlpsol process failed with {record.return_status}. "
                "Set 'error_on_fail' option to false to ignore this error."
            )
        return outputs

    @contextmanager
    def _worker(self) -> Iterator["_Worker"]:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = _Worker(self.form, self.options, self.note)
        token = WANTS_PYTHON_LOG.set(True)
        try:
            yield worker
        finally:
            WANTS_PYTHON_LOG.reset(token)
            self._idle.append(worker)


class _Worker:
    """The buffers, solvers and plans that only one call can use at a time."""

    def __init__(self, form: Formulation, options: PresolveOptions, note: str | None) -> None:
        self._form, self._options, self._note, self._memory = form, options, note, Memory()
        self._runs = NativeRuns(form.rebuilt, form.settings, (form.plug, form.first))
        self._gradients: dict[int, Compiled] = {}
        # CasADi's solver takes Ctrl-C inside a Python callback for an evaluation error, and goes on.
        is_native = options.engine == "casadi" and not form.calls_python
        self._host = self._runs if is_native or option_beyond_the_rules(form.opts) else None

    def solve(
        self, inputs: list[Floats], record: Record, wants_lam_p: bool, viewer: Viewer | None
    ) -> list[Floats]:
        form, opts, restore = self._form, self._form.opts, None
        if form.simple_bounds:
            moved = form.simple_bounds.moved(inputs)
            inputs, restore = moved.inputs, partial(moved.restored, sense=form.settings.sense)
        x0, p, lbx, ubx, lbg, ubg, lam_x, lam_g = inputs
        watcher = Watcher(record, viewer, opts.get("iteration_callback_step", 1), restore)
        self._runs.begin(p, watcher)
        if x0.size and _is_well_posed(lbx, ubx, lbg, ubg):
            if opts.get("warn_initial_bounds") and ((x0 < lbx) | (x0 > ubx)).any():
                print("Nlpsol: The initial guess does not satisfy LBX and UBX.", file=sys.stderr)
            task = Task(self._problem.model(p, lbx, ubx, lbg, ubg), form.settings, x0)
            outcome = self._solved(task, Point(x0, lam_g, *split_by_sign(lam_x)), watcher)
            x, f, g, lam_x, lam_g, lam_p = self._outputs(task, p, outcome, record, wants_lam_p)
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

    def _solved(self, task: Task, start: Point, watcher: Watcher) -> Outcome:
        options, record = self._options, watcher.record
        # CasADi's solver names a start that is no number. The rules would only trip over it.
        if not np.isfinite(task.x0).all():
            options = _without_rules(options)
        verdict, report = solve(task, options, start, watcher, self._memory, self._host)
        outcome = verdict.outcome
        if outcome.status == Status.INFEASIBLE and not report.iterations and report.infeasibility:
            outcome = self._least_infeasible(task, start, watcher, report) or outcome
        report.notes += [self._note] if self._note else []
        record.status, record.report = outcome.status, report
        record.timings.update({name: function.timing for name, function in self._problem.functions.items()})
        return outcome

    def _least_infeasible(self, task: Task, start: Point, watcher: Watcher, report: Report) -> Outcome | None:
        """A proof comes with no point, but CasADi's users look at one to find the rows that conflict."""
        options = replace(_without_rules(self._options), vertex=False)
        verdict, search = solve(task, options, start, watcher, self._memory, self._host)
        report.iterations, report.linear_solver = search.iterations, search.linear_solver
        is_usable = np.isfinite(verdict.outcome.g).all() and verdict.status not in SUCCESSES
        return replace(verdict.outcome, status=Status.INFEASIBLE) if is_usable else None

    def _outputs(
        self, task: Task, p: Floats, outcome: Outcome, record: Record, wants_lam_p: bool
    ) -> list[Floats]:
        opts, point, g = self._form.opts, outcome.point, outcome.g
        x, lam_x, lam_g = point.x, point.mult_x_U - point.mult_x_L, point.mult_g
        if opts.get("clip_inactive_lam"):
            lam_g, lam_x = np.split(_clipped(task, opts, np.append(g, x), np.append(lam_g, lam_x)), [g.size])
        lam_p, record.timings["nlp_grad"] = np.full(p.size, np.nan), (0, 0.0, 0.0)
        if wants_lam_p and p.size and (opts.get("calc_lam_p", True) or opts.get("calc_multipliers")):
            lam_p = self._negative_gradient(-1, [x, p, 1.0, lam_g], record, lam_p)
        if self._form.calculates_lam_x:
            lam_x = self._negative_gradient(-2, [x, p, 1.0, lam_g], record, lam_x)
        if opts.get("bound_consistency"):
            values, multipliers = _consistent(task.limits.exact, np.append(g, x), np.append(lam_g, lam_x))
            (g, x), (lam_g, lam_x) = np.split(values, [g.size]), np.split(multipliers, [g.size])
        return [x, np.array([outcome.objective]), g, lam_x, lam_g, lam_p]

    def _negative_gradient(self, output: int, inputs: list[Any], record: Record, default: Floats) -> Floats:
        if (function := self._form.lagrangian_gradient) is None:
            return default
        if (compiled := self._gradients.get(output)) is None:
            vectors = [np.zeros(function.nnz_in(k)) for k in range(4)]
            compiled = self._gradients[output] = Compiled(function, vectors, function.n_out() + output)
        for vector, values in zip(compiled.inputs, inputs, strict=True):
            vector[:] = values
        compiled.timing = record.timings["nlp_grad"]
        try:
            gradient = -compiled.dense(inputs[0])
        except EvaluationError:
            return default
        finally:
            record.timings["nlp_grad"] = compiled.timing
        return (
            gradient if gradient.size == default.size else gradient[function.sparsity_in(output + 2).find()]
        )

    def _left_to_casadi(self, inputs: list[Floats], record: Record) -> list[Floats]:
        """There is nothing to solve, or the limits cross and CasADi's own solver says which."""
        solver = Buffered(self._form.rebuilt({}, None, False), inputs, list(range(6)))
        solver.run()
        stats, n, m = solver.buffer.stats(), inputs[0].size, inputs[4].size
        record.history.append(stats)
        record.status = STATUS_CODES.get(stats["return_status"], -199)
        record.report = Report(n, m, n, m, engine="casadi", iterations=stats.get("iter_count", 0))
        return solver.outputs


def _unpickled(name: str, nlp: Any, was_dictionary: bool, *rest: Any) -> Solver:
    return Solver(name, as_dictionary(nlp) if was_dictionary else nlp, *rest)


def _without_rules(options: PresolveOptions) -> PresolveOptions:
    named: dict[str, Any] = {} if options.kkt_solver == "condensed" else {"controls": (), "states": ()}
    return resolve_options(options, _NO_RULES | named)


def _is_well_posed(lbx: Floats, ubx: Floats, lbg: Floats, ubg: Floats) -> bool:
    lower, upper = np.concatenate((lbx, lbg)), np.concatenate((ubx, ubg))
    return bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())


def _clipped(task: Task, opts: dict[str, Any], values: Floats, multipliers: Floats) -> Floats:
    """`clip_inactive_lam`, on the extended rows."""
    margin, limits = opts.get("inactive_lam_value", 10.0), task.limits.exact
    if opts.get("inactive_lam_strategy", "reltol") == "reltol":
        margin *= task.settings.number("constr_viol_tol")
    return np.where((values > limits[LOWER] + margin) & (values < limits[UPPER] - margin), 0.0, multipliers)


def _consistent(limits: Floats, values: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """`bound_consistency`: values inside their limits, and multipliers with the sign of the nearer one."""
    values = np.clip(values, *limits)
    below, above = values - limits[LOWER], limits[UPPER] - values
    least = np.where((below > above) | np.isinf(below), 0.0, -np.inf)
    most = np.where((below < above) | np.isinf(above), 0.0, np.inf)
    return values, np.clip(multipliers, least, most)
