"""`Opti` with presolve."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ..model.arrays import Floats
from ..plan.explanation import MAX_NAMES
from ..plan.options import PresolveOptions
from ..plan.report_text import verdict_lines
from .buffers import nonzeros
from .dictionaries import split_options
from .function import PresolvedFunction, announce_other_solver, new_solver
from .opti_function import opti_function
from .originals import CasadisOpti
from .statistics import CallRecord
from .watcher import Viewer

if TYPE_CHECKING:
    from .solver import NumericSolver

_NO_LIMITS = {"lbx": -np.inf, "ubx": np.inf}


@dataclass
class _SolverChoice:
    """What CasADi's Opti keeps about its solver and does not show. Handles on one Opti share it."""

    options: PresolveOptions | None = None
    opts: dict[str, Any] | None = None
    solver: NumericSolver | None = None
    record: CallRecord | None = None
    on_iteration: Callable[[int], Any] | None = None
    is_conic: bool = False
    has_integers: bool = False

    @property
    def is_casadis(self) -> bool:
        """Other solvers, and the complaints about a missing one or about integers, are CasADi's business."""
        return self.options is None or self.is_conic or self.has_integers


class Opti(CasadisOpti):
    """`casadi.Opti`, solved with presolve. Presolve's options go under `p_opts["presolve"]`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        source = arguments[0] if arguments else None
        is_conic = isinstance(source, str) and source == "conic"
        self._presolve: _SolverChoice = (
            source._presolve if isinstance(source, Opti) else _SolverChoice(is_conic=is_conic)
        )

    def set_domain(self, x: Any, domain: str) -> None:
        super().set_domain(x, domain)
        self._presolve.has_integers |= domain != "real"

    def solver(self, solver: str, plugin_options: Any = None, solver_options: Any = None) -> None:
        options, opts = split_options(plugin_options or {})
        super().solver(solver, opts, solver_options or {})
        state = self._presolve
        state.options = options if solver == "ipopt" else None
        state.opts = opts | ({solver: dict(solver_options)} if solver_options else {})
        state.solver = state.record = None
        if solver != "ipopt":
            announce_other_solver(solver)

    def callback_class(self, *callback: Any) -> None:
        super().callback_class(*callback)
        self._presolve.on_iteration = callback[0].call if callback else None

    def solve(self) -> Any:
        return super().solve() if self._presolve.is_casadis else _solve(self, accepts_limits=False)

    def solve_limited(self) -> Any:
        return super().solve_limited() if self._presolve.is_casadis else _solve(self, accepts_limits=True)

    def stats(self) -> dict[str, Any]:
        if self._presolve.record is None:
            return super().stats()
        casadi.OptiAdvanced(self).assert_solved()
        return self._presolve.record.statistics()

    def return_status(self) -> str:
        record = self._presolve.record
        return super().return_status() if record is None else record.return_status

    @property
    def debug(self) -> OptiAdvanced:
        return _handle(OptiAdvanced, self._debug(), self._presolve)

    advanced = debug

    def copy(self) -> Opti:
        return _handle(Opti, super().copy(), self._presolve)

    def to_function(self, name: str, args: Any, res: Any, *rest: Any) -> Any:
        """`args` are parameters, or variables and duals to start from; the rest stay as they are now."""
        if self._presolve.is_casadis:
            return super().to_function(name, args, res, *rest)
        if isinstance(args, dict):
            args, res, rest = [args[key] for key in res], [args[key] for key in rest[0]], (res, *rest)
        return opti_function(_inside(self), _solver_for(self), name, args, res, rest)

    def disp(self, *more: bool) -> None:
        print(self.str(*more), end="")

    def __repr__(self) -> str:
        return f"{self.type_name()}({self})"

    def str(self, *more: bool) -> Any:
        text, record = super().str(*more), self._presolve.record
        return text if record is None else text.replace("called: unknown", f"called: {record.return_status}")


class OptiAdvanced(Opti, casadi.OptiAdvanced):
    """What `debug` and `advanced` return: a copy of the Opti, with more methods."""

    @property
    def casadi_solver(self) -> Any:
        solver = self._presolve.solver
        return self._casadi_solver() if solver is None else PresolvedFunction(solver)

    def baked_copy(self) -> OptiAdvanced:
        return _handle(OptiAdvanced, super().baked_copy(), self._presolve)

    def solve_actual(self, arguments: dict[str, Any]) -> dict[str, Any]:
        solver = self._presolve.solver
        return super().solve_actual(arguments) if solver is None else self.casadi_solver.call(arguments)

    def show_infeasibilities(self, tol: float = 0.0, opts: Any = None) -> None:
        """CasADi's own needs the statistics of its own solver."""
        if self._presolve.record is None:
            return super().show_infeasibilities(tol, opts or {})
        lower, g, upper = (np.ravel(self.value(part)) for part in (self.lbg, self.g, self.ubg))
        violations, scales = np.maximum(g - upper, lower - g), nonzeros(self.g_linear_scale)
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for row in np.flatnonzero(violations >= tol).tolist():
            print(f"------- i = {row}/{g.size} ------ ")
            for scale, remark in {1.0: "", scales[row]: "" if scales[row] == 1 else " (scaled)"}.items():
                low, value, high, excess = (part[row] / scale for part in (lower, g, upper, violations))
                print(f"{low:g} <= {value:g} <= {high:g}{remark} (viol {excess:g})")
            print(self.g_describe(row, opts or {}))
        return None

    def g_index_reduce_g(self, row: int) -> int:
        if (simple := self._simple_bounds()) is None:
            return super().g_index_reduce_g(row) if self._presolve.record is None else row
        return -1 if simple.is_simple[row] else int(np.searchsorted(simple.others, row))

    def g_index_reduce_x(self, row: int) -> int:
        if (simple := self._simple_bounds()) is None:
            return super().g_index_reduce_x(row) if self._presolve.record is None else -1
        return int(simple.targets[np.searchsorted(simple.rows, row)]) if simple.is_simple[row] else -1

    def g_index_unreduce_g(self, row: int) -> int:
        if (simple := self._simple_bounds()) is None:
            return super().g_index_unreduce_g(row) if self._presolve.record is None else row
        return int(simple.others[row])

    def _simple_bounds(self) -> Any:
        return self._presolve.solver and self._presolve.solver.form.simple_bounds


class OptiSol(casadi.OptiSol):
    """The solution of one solve. CasADi's can only come from its own solver, so this holds none."""

    def __init__(self, solved: Opti | OptiSol) -> None:
        self._solved: Opti = solved._solved if isinstance(solved, OptiSol) else Opti.copy(solved)

    @property
    def opti(self) -> Opti:
        return self._solved

    def value(self, *arguments: Any) -> Any:
        return self._solved.value(*arguments)

    def value_variables(self) -> Any:
        return self._solved.value_variables()

    def value_parameters(self) -> Any:
        return self._solved.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._solved.stats()

    def type_name(self) -> str:
        return "OptiSol"

    def disp(self, *more: bool) -> None:
        print(self.str(*more), end="")

    def __repr__(self) -> str:
        return f"OptiSol({self})"

    def str(self, *more: bool) -> Any:
        return self._solved.str(*more)


def _handle(kind: Any, copied: Any, state: _SolverChoice) -> Any:
    """Our class on a copy that CasADi made."""
    handle = kind.__new__(kind)
    # As in CasADi, the callback belongs to the Opti that it was given to.
    handle.this, handle._presolve = copied.this, replace(state, on_iteration=None)
    return handle


def _inside(opti: Opti) -> Any:
    """Unlike `advanced`, this is no copy: what it is told, `opti` knows."""
    inner = casadi.OptiAdvanced(opti)
    if inner.problem_dirty():
        inner.bake()
    if inner.solver_dirty():
        inner.mark_solver_dirty(False)
        opti._presolve.solver = None
    return inner


def _solver_for(opti: Opti) -> NumericSolver:
    inner, state = _inside(opti), opti._presolve
    assert state.options is not None and state.opts is not None
    if any(inner.get_meta_con(row).type == casadi.OPTI_PSD for row in _matrix_constraints(inner)):
        raise RuntimeError(
            "Psd constraints not implemented yet. For an element-wise inequality, flatten the matrix with vec"
        )
    x, p, f, g = inner.x, inner.p, inner.f, inner.g
    scale, offset, g_scale = inner.x_linear_scale, inner.x_linear_scale_offset, inner.g_linear_scale
    if (nonzeros(scale) != 1).any() or nonzeros(offset).any():
        unscaled, x = casadi.Function("unscaled", [x, p], [f, g]), casadi.MX.sym("x", x.sparsity())
        f, g = unscaled.call([x * scale + offset, p], True)
    if (nonzeros(g_scale) != 1).any():
        g = g / g_scale
    return new_solver(
        "solver", {"x": x, "p": p, "f": f / inner.f_linear_scale, "g": g}, state.options, state.opts
    )


def _matrix_constraints(inner: Any) -> list[Any]:
    return [row for row in inner.constraints() if not row.is_vector()]


def _solve(opti: Opti, accepts_limits: bool) -> OptiSol:
    inner, state = _inside(opti), opti._presolve
    solver = state.solver = state.solver or _solver_for(opti)
    inner.solve_prepare()
    given, sizes = inner.arg(), zip(casadi.nlpsol_in(), solver.form.input_sizes, strict=True)
    inputs = [
        nonzeros(casadi.densify(given[name])) if name in given else np.full(size, _NO_LIMITS.get(name, 0.0))
        for name, size in sizes
    ]
    ignores_errors = bool(solver.form.opts.get("iteration_callback_ignore_errors"))
    viewer = None if state.on_iteration is None else _viewer(inner, state.on_iteration, ignores_errors)
    record = state.record = CallRecord()
    try:
        x, _, _, _, lam_g, _ = solver.solve(inputs, record, wants_lam_p=False, viewer=viewer)
    except BaseException:
        if record.last_x is None:
            state.record = None
        else:
            _show(inner, record.last_x, inputs[-1])
        raise
    _show(inner, x, lam_g)
    assert record.report is not None
    if record.unified_status != "SUCCESS" and not (accepts_limits and record.unified_status == "LIMITED"):
        raise RuntimeError(
            "Solver failed. You may use opti.debug.value to investigate the latest values of variables. "
            f"return_status is '{record.return_status}'\n"
            + "\n".join(_with_origins(inner, verdict_lines(record.report)))
        )
    return OptiSol(opti)


def _with_origins(inner: Any, verdict: Iterator[str]) -> Iterator[str]:
    """An Opti has no names, but knows the line that made each row."""
    yield (text := "\n".join(verdict))
    for row in list(dict.fromkeys(re.findall(r"\bg\[(\d+)\]", text)))[:MAX_NAMES]:
        yield f"g[{row}]: {inner.g_describe(int(row)).splitlines()[0]}"


def _show(inner: Any, x: Floats, lam_g: Floats) -> None:
    inner.res({"x": casadi.DM(x), "lam_g": casadi.DM(lam_g)})


def _viewer(inner: Any, on_iteration: Callable[[int], Any], ignores_errors: bool) -> Viewer:
    """Shows each iterate to the Opti, so that `opti.debug.value` works inside the user's callback."""
    counter = count()

    def view(values: list[Floats]) -> bool:
        _show(inner, values[0], values[4])
        try:
            on_iteration(next(counter))
        except Exception:
            # As in CasADi, this is how a callback stops the solve.
            traceback.print_exc()
            return ignores_errors
        return True

    return view
