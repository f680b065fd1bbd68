"""The numerical work behind `nlpsol`: one call on plain arrays."""

import sys
from collections.abc import Callable
from functools import cached_property, partial
from time import perf_counter, process_time
from typing import Any

import casadi
import numpy as np

from ..ipopt.run import Outcome
from ..kkt.sparse import SparseSolver
from ..model.arrays import Floats
from ..model.errors import quiet, try_at
from ..model.limits import LOWER, UPPER
from ..model.point import Linearisation, Point, split_by_sign
from ..model.settings import OptionValue
from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..solve.attempt import Goal, Run
from ..solve.call import solve
from ..solve.deadline import Deadline
from ..solve.linear_algebra import LinearAlgebra, SolverFactory
from ..solve.memory import Memory
from ..solve.verdict import judge
from .dictionaries import ipopt_settings, with_ipopt_options
from .problem import CasadiProblem
from .statistics import function_timings, print_timings, statistics

# CasADi applies these inside its own Ipopt interface, where we cannot follow.
_BEYOND_PRESOLVE = ("convexify_strategy", "pass_nonlinear_variables")

_LEAN = {"no_nlp_grad": True, "calc_lam_p": False}


class Solver:
    """`native`, CasADi's own solver, supplies the functions and takes the calls that presolve cannot."""

    def __init__(self, name: str, nlp: Any, options: PresolveOptions, opts: dict[str, Any]) -> None:
        self._options, self._opts = options, opts
        # Its simple bounds would hide rows from us, and presolve finds them anyway.
        self._build = partial(casadi.nlpsol, name, "ipopt", nlp)
        self._native_opts = opts | {"error_on_fail": False, "detect_simple_bounds": False}
        # Without parameters, a third of the construction goes into a function that only derivatives need.
        self.native = (
            self._build(self._native_opts | _LEAN) if _needs_no_gradient(nlp, opts) else self.complete
        )
        n, m = self.native.nnz_in("x0"), self.native.nnz_in("lbg")
        options.check_indices(n, m)
        self._native_call: tuple[Any, ...] = ({}, self.native, *self.native.buffer())
        self._settings, self._memory = ipopt_settings(opts, options.engine), Memory()
        self._statistics: Callable[[], dict[str, Any]] | None = None
        self._why_native = None if options.enabled and n else "presolve is off"
        for option in _BEYOND_PRESOLVE:
            if opts.get(option) not in (None, False, "none"):
                self._why_native = f"presolve is off, because only CasADi's own solver applies {option}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.native.name(), self.native.oracle(), self._options, self._opts)

    @cached_property
    def complete(self) -> Any:
        """CasADi's solver with all its functions."""
        return self._build(self._native_opts)

    @cached_property
    def problem(self) -> CasadiProblem:
        return CasadiProblem(self.native)

    def stats(self) -> dict[str, Any]:
        if self._statistics is None:
            raise RuntimeError("No stats available: the solver has not been called yet")
        result = self._statistics()
        if self._opts.get("detect_simple_bounds"):
            result |= self._simple_bounds
        return result

    def solve(self, inputs: list[Floats]) -> list[Floats]:
        """Takes and returns the nonzeros of `nlpsol`'s inputs and outputs."""
        outputs = (
            self._solve_natively(inputs)
            if self._why_native or not _is_well_posed(inputs)
            else self._solve(inputs)
        )
        if self._opts.get("error_on_fail") and not (stats := self.stats())["success"]:
            raise RuntimeError(
                f"nlpsol process failed with {stats['return_status']}; set 'error_on_fail' to False to go on"
            )
        return outputs

    def _task(self, inputs: list[Floats]) -> Task:
        x0, p, lbx, ubx, lbg, ubg = inputs[:6]
        return Task(self.problem.model(p, lbx, ubx, lbg, ubg), self._settings, x0)

    def _solve(self, inputs: list[Floats]) -> list[Floats]:
        cpu, wall = process_time(), perf_counter()
        problem, task = self.problem, self._task(inputs)
        for function in problem.functions.values():
            function.reset()
        watcher = _Watcher(self._opts)
        verdict, report = solve(task, self._options, _point(task.x0, *inputs[6:]), watcher, self._memory)
        outcome = verdict.outcome
        outputs = self._outputs(task, outcome)

        timings = (
            {"nlp_grad": (0, 0.0, 0.0)}
            | function_timings(problem.functions)
            | {"callback_fun": watcher.timing}
        )
        prints_time = self._opts.get("print_time", True)
        if prints_time or self._opts.get("record_time"):
            timings["total"] = (1, process_time() - cpu, perf_counter() - wall)
        if prints_time:
            print_timings(self.native.name(), timings)
        if self._options.diagnostics:
            print(report, file=sys.stderr)
        self._statistics = lambda: (
            statistics(outcome.status, report.iterations, watcher.history, timings) | {"presolve": report}
        )
        return outputs

    def _outputs(self, task: Task, outcome: Outcome) -> list[Floats]:
        opts, point = self._opts, outcome.point
        x, multipliers = point.x, np.append(point.mult_g, point.mult_x_U - point.mult_x_L)
        m, limits = task.model.m, task.limits.exact
        if opts.get("clip_inactive_lam"):
            margin = opts.get("inactive_lam_value", 10.0)
            if opts.get("inactive_lam_strategy", "reltol") == "reltol":
                margin *= task.settings.number("constr_viol_tol")
            values = np.append(outcome.g, x)
            multipliers[(values > limits[LOWER] + margin) & (values < limits[UPPER] - margin)] = 0.0
        lam_p = np.full(self.problem.p.size, np.nan)
        if opts.get("calc_lam_p", True):
            lam_p = self.problem.parameter_multipliers(x, multipliers[:m])
        g = outcome.g
        if opts.get("bound_consistency"):
            g, x = np.split(np.clip(np.append(g, x), *limits), [m])
        return [x, np.array([outcome.objective]), g, multipliers[m:], multipliers[:m], lam_p]

    def _solve_natively(self, inputs: list[Floats]) -> list[Floats]:
        """With our KKT solver if presolve is only kept out, and then with Ipopt's own if that fails."""
        n, m = inputs[0].size, inputs[4].size
        report = _LazyReport(n, m, n, m, engine="casadi", plan="reused")
        report.notes = [self._why_native] if self._why_native else []
        algebra, deadline = (
            LinearAlgebra(self._options, "casadi", self._settings, self._memory.analyses),
            Deadline(self._settings),
        )
        is_last_resort, limits = not (n and _is_well_posed(inputs)), dict[str, OptionValue]()
        make_solver: SolverFactory = SparseSolver
        if algebra.first.name == "condensed" and not is_last_resort:
            task = self._task(inputs)
            make_solver = algebra.factory(task, task.limits.exact, np.arange(n))
        while True:
            with algebra.serving(report, is_last_resort, make_solver) as plug:
                outputs, stats = self._call_native(inputs, plug | limits)
            deadline.iterations = report.iterations = report.iterations + stats.get("iter_count", 0)
            is_final = stats["success"] or stats["return_status"] == "User_Requested_Stop"
            if is_final or not (plug and self._options.fallback) or deadline.share_used() >= 1:
                break
            report.fallback = f"the solve with our KKT solver failed: {stats['return_status']}"
            is_last_resort, limits = True, deadline.remaining()
        report.measure = partial(self._native_error, inputs, outputs)
        self._statistics = lambda: stats | {"presolve": report}
        if self._options.diagnostics:
            print(report, file=sys.stderr)
        return outputs

    def _call_native(
        self, inputs: list[Floats], overrides: dict[str, OptionValue]
    ) -> tuple[list[Floats], dict[str, Any]]:
        if overrides != self._native_call[0]:
            solver = (
                self._build(with_ipopt_options(self._native_opts, overrides)) if overrides else self.native
            )
            self._native_call = overrides, solver, *solver.buffer()
        buffer, run = self._native_call[2:]
        outputs = [np.empty(size) for size in self._output_sizes]
        for index, vector in enumerate(inputs):
            buffer.set_arg(index, vector.data)
        for index, vector in enumerate(outputs):
            buffer.set_res(index, vector.data)
        run()
        return outputs, buffer.stats()

    def _native_error(self, inputs: list[Floats], outputs: list[Floats]) -> float:
        x, _, g, lam_x, lam_g, _ = outputs
        if not x.size:
            return 0.0
        task = self._task(inputs)
        with quiet():
            at = try_at(Linearisation.at, task.model, x)
        return judge(task, Goal.PLAIN, Run(Outcome(0, _point(x, lam_x, lam_g), 0.0, g), at)).error.scaled

    @cached_property
    def _output_sizes(self) -> list[int]:
        return [self.native.nnz_out(index) for index in range(self.native.n_out())]

    @cached_property
    def _simple_bounds(self) -> dict[str, list[Any]]:
        rows, columns = self.problem.jacobianstructure()
        linear = self.problem.facts.linear_rows
        assert linear is not None
        is_simple = linear & (np.bincount(rows, minlength=linear.size) == 1)
        order = np.argsort(rows)
        targets = columns[order][is_simple[rows[order]]]
        return {
            "detect_simple_bounds_is_simple": is_simple.tolist(),
            "detect_simple_bounds_target_x": targets.tolist(),
        }


class _LazyReport(Report):
    """Measuring the KKT error would show in the time of a small solve, so it waits until it is read."""

    measure: Callable[[], float]

    @property
    def kkt_error(self) -> float | None:
        return self.measure()

    @kkt_error.setter
    def kkt_error(self, _value: float | None) -> None:
        pass

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: value for name, value in vars(self).items() if name != "measure"}
        return partial(Report, **fields, kkt_error=self.kkt_error), ()


class _Watcher:
    """Records the iterations and serves `iteration_callback`."""

    def __init__(self, opts: dict[str, Any]) -> None:
        self._callback, self._step = opts.get("iteration_callback"), opts.get("iteration_callback_step", 1)
        self._ignores_errors = opts.get("iteration_callback_ignore_errors", False)
        self.history: list[tuple[Any, ...]] = []
        self.timing = (0, 0.0, 0.0)

    def __call__(self, view: Any, progress: tuple[Any, ...]) -> bool:
        self.history.append(progress)
        if self._callback is None or progress[1] % self._step or (now := view.get_current_iterate()) is None:
            return True
        values = (now["x"], progress[2], now["g"], now["mult_x_U"] - now["mult_x_L"], now["mult_g"], 0.0)
        arguments = [
            value if self._callback.nnz_in(k) else casadi.DM(self._callback.sparsity_in(k))
            for k, value in enumerate(values)
        ]
        cpu, wall = process_time(), perf_counter()
        try:
            return not float(self._callback.call(arguments)[0])
        except RuntimeError as error:
            print(f"iteration_callback failed: {error}", file=sys.stderr)
            return bool(self._ignores_errors)
        finally:
            calls, cpu_before, wall_before = self.timing
            self.timing = calls + 1, cpu_before + process_time() - cpu, wall_before + perf_counter() - wall


def _needs_no_gradient(nlp: Any, opts: dict[str, Any]) -> bool:
    has_no_parameters = isinstance(nlp, dict) and ("p" not in nlp or 0 in getattr(nlp["p"], "shape", ()))
    return has_no_parameters and not any(key.startswith("calc_") for key in opts)


def _point(x: Floats, lam_x: Floats, lam_g: Floats) -> Point:
    lower, upper = split_by_sign(lam_x)
    return Point(x, lam_g, lower, upper)


def _is_well_posed(inputs: list[Floats]) -> bool:
    """If not, CasADi's own solver says what is wrong."""
    x0, _, lbx, ubx, lbg, ubg = inputs[:6]
    lower, upper = np.append(lbx, lbg), np.append(ubx, ubg)
    return bool(np.isfinite(x0).all() and ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())
