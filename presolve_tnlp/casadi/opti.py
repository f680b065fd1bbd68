"""`Opti` with presolve."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from .dictionaries import split_options
from .function import FunctionWithStats, announce_other_solver, nlpsol


class Opti(casadi.Opti):
    """`casadi.Opti`, solved through our `nlpsol`. Presolve's options go under `p_opts["presolve"]`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._choice: tuple[str, dict[str, Any]] | None = None
        self._built: tuple[Any, Any] | None = None
        self._on_iteration: Callable[[int], Any] | None = None
        self._stats: dict[str, Any] | None = None
        self._has_integers = False

    @property
    def _is_casadis(self) -> bool:
        """Other solvers, and the complaints about a missing one or about integers, are CasADi's business."""
        return self._choice is None or self._choice[0] != "ipopt" or self._has_integers

    def set_domain(self, x: Any, domain: str) -> None:
        super().set_domain(x, domain)
        self._has_integers |= domain != "real"

    def solver(self, solver: str, plugin_options: Any = None, solver_options: Any = None) -> None:
        opts = dict(plugin_options or {})
        super().solver(solver, split_options(opts)[1], solver_options or {})
        self._choice = solver, opts | ({solver: dict(solver_options)} if solver_options else {})
        self._built = self._stats = None
        if solver != "ipopt":
            announce_other_solver(solver)

    def callback_class(self, *callback: Any) -> None:
        super().callback_class(*callback)
        self._on_iteration, self._built = callback[0].call if callback else None, None

    def solve(self) -> Any:
        return super().solve() if self._is_casadis else self._solve(("SOLVER_RET_SUCCESS",))

    def solve_limited(self) -> Any:
        return (
            super().solve_limited()
            if self._is_casadis
            else self._solve(("SOLVER_RET_SUCCESS", "SOLVER_RET_LIMITED"))
        )

    def stats(self) -> dict[str, Any]:
        return super().stats() if self._stats is None else self._stats

    def return_status(self) -> str:
        return (
            super().return_status()
            if self._stats is None
            else str(self._stats.get("return_status", "unknown"))
        )

    @property
    def debug(self) -> Any:
        copy = self._debug()
        if (stats := self._stats) is not None:
            copy.stats, copy.return_status = lambda: stats, lambda: stats.get("return_status", "unknown")
        return copy

    advanced = debug

    def copy(self) -> "Opti":
        copy = Opti.__new__(Opti)
        copy.__dict__.update(vars(self), _built=None)
        copy.this = super().copy().this
        return copy

    def to_function(self, name: str, args: Any, res: Any, *rest: Any) -> Any:
        """`args` are parameters, or variables and duals to start from; the rest stay as they are now."""
        if self._is_casadis:
            return super().to_function(name, args, res, *rest)
        if isinstance(args, dict):
            return self.to_function(
                name, [args[key] for key in res], [args[key] for key in rest[0]], res, *rest
            )
        inner, solver = self._inside(), self._build({})
        scale, offset, g_scale, f_scale = self._scaling()
        args, res = [casadi.MX(arg) for arg in args], [casadi.MX(result) for result in res]
        given = {hash(symbol) for arg in args for symbol in casadi.symvar(arg)}
        defaults = [
            (symbol, value)
            for kind in (casadi.OPTI_VAR, casadi.OPTI_PAR, casadi.OPTI_DUAL_G)
            for symbol, value in zip(inner.active_symvar(kind), inner.active_values(kind), strict=True)
            if hash(symbol) not in given
        ]
        symbols = [self.x, self.p, self.lam_g]
        start = casadi.Function(
            "start", args + [symbol for symbol, _ in defaults], [*symbols, self.lbg, self.ubg]
        )
        x0, p, lam_g0, lbg, ubg = start.call(args + [casadi.MX(value) for _, value in defaults])
        solution = solver(
            x0=(x0 - offset) / scale,
            p=p,
            lam_g0=lam_g0 * g_scale / f_scale,
            lbg=lbg / g_scale,
            ubg=ubg / g_scale,
        )
        found = [solution["x"] * scale + offset, p, solution["lam_g"] * f_scale / g_scale]
        return FunctionWithStats(
            solver, name, args, casadi.Function("results", symbols, res).call(found), *rest
        )

    def _inside(self) -> Any:
        """Unlike `advanced`, this is no copy: what it is told, this Opti knows."""
        inner = casadi.OptiAdvanced(self)
        if inner.problem_dirty():
            inner.bake()
        if inner.solver_dirty():
            inner.mark_solver_dirty(False)
            self._built = None
        return inner

    def _scaling(self) -> tuple[Any, Any, Any, float]:
        return self.x_linear_scale, self.x_linear_scale_offset, self.g_linear_scale, self.f_linear_scale

    def _build(self, extra: dict[str, Any]) -> Any:
        assert self._choice is not None
        x, p, f, g = self.x, self.p, self.f, self.g
        scale, offset, g_scale, f_scale = self._scaling()
        if (np.array(scale) != 1).any() or np.array(offset).any():
            unscaled, x = casadi.Function("unscaled", [x, p], [f, g]), casadi.MX.sym("x", x.sparsity())
            f, g = unscaled(x * scale + offset, p)
        if (np.array(g_scale) != 1).any():
            g = g / g_scale
        return nlpsol(
            "solver", self._choice[0], {"x": x, "p": p, "f": f / f_scale, "g": g}, self._choice[1] | extra
        )

    def _solve(self, accepted: tuple[str, ...]) -> "OptiSol":
        inner = self._inside()
        if self._built is None:
            relay = None if self._on_iteration is None else _Relay(self.nx, self.ng)
            self._built = self._build({} if relay is None else {"iteration_callback": relay}), relay
        solver, relay = self._built
        inner.solve_prepare()
        if relay is not None:
            relay.begin(inner, self._on_iteration)
        inner.res(solver.call(inner.arg()))
        stats = self._stats = solver.stats()
        if not stats["success"] and stats["unified_return_status"] not in accepted:
            report = stats["presolve"]
            found = report.infeasibility or "\n".join(report.notes)
            raise RuntimeError(
                "Solver failed. You may use opti.debug.value to look at the latest values. "
                f"return_status is '{self.return_status()}'" + (f"\n{found}" if found else "")
            )
        return OptiSol(self.debug)


class OptiSol:
    """The solution of one solve, with the methods of `casadi.OptiSol`."""

    def __init__(self, solved: Any) -> None:
        self.opti = solved
        self.value, self.stats = solved.value, solved.stats
        self.value_variables, self.value_parameters = solved.value_variables, solved.value_parameters

    def __repr__(self) -> str:
        return f"OptiSol({self.opti.return_status()})"


class _Relay(casadi.Callback):
    """Shows each iterate to the Opti, so that `opti.debug.value` works inside the user's callback."""

    def __init__(self, n: int, m: int) -> None:
        super().__init__()
        self._sizes = {"x": n, "lam_g": m}
        self.construct("opti_callback", {})

    def begin(self, inner: Any, on_iteration: Any) -> None:
        self._inner, self._on_iteration, self._count = inner, on_iteration, 0

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_name_in(self, index: int) -> str:
        return casadi.nlpsol_out(index)

    def get_sparsity_in(self, index: int) -> Any:
        name = casadi.nlpsol_out(index)
        return casadi.Sparsity.dense(self._sizes[name]) if name in self._sizes else casadi.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self._inner.res({name: arguments[casadi.nlpsol_out().index(name)] for name in self._sizes})
        self._on_iteration(self._count)
        self._count += 1
        return [0]
