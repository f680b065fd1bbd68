"""`Opti.to_function`: a solve between two plain functions, so that the whole can be pickled."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi

from .function import SolvingFunction, calling_function

if TYPE_CHECKING:
    from .solver import NumericSolver


def opti_function(
    opti: Any, solver: NumericSolver, name: str, args: Any, res: Any, rest: tuple[Any, ...]
) -> Any:
    """`opti` is baked, and `rest` are the names and options that `casadi.Function` takes."""
    args, res = [casadi.MX(arg) for arg in args], [casadi.MX(result) for result in res]
    for k, arg in enumerate(args):
        if not arg.is_valid_input():
            raise RuntimeError(f"Argument {k} is not purely symbolic; pass variables, parameters or duals")
        for symbol in casadi.symvar(arg):
            # This refuses the symbols of others, in CasADi's words.
            opti.get_meta(symbol)
    given = {hash(symbol) for arg in args for symbol in casadi.symvar(arg)}
    defaults = [
        (symbol, value)
        for kind in (casadi.OPTI_VAR, casadi.OPTI_PAR, casadi.OPTI_DUAL_G)
        for symbol, value in zip(opti.active_symvar(kind), opti.active_values(kind), strict=True)
        if hash(symbol) not in given
    ]
    x, p, lam_g = opti.x, opti.p, opti.lam_g
    scale, offset, g_scale = opti.x_linear_scale, opti.x_linear_scale_offset, opti.g_linear_scale
    lam_scale = g_scale / opti.f_linear_scale
    inputs = [(x - offset) / scale, p, opti.lbg / g_scale, opti.ubg / g_scale, lam_g * lam_scale]
    start = casadi.Function("start", args + [symbol for symbol, _ in defaults], inputs)
    before = casadi.Function("before", args, start.call(args + [casadi.MX(value) for _, value in defaults]))
    found = [casadi.MX.sym("found", symbol.sparsity()) for symbol in (x, p, lam_g)]
    unscaled = [found[0] * scale + offset, found[1], found[2] / lam_scale]
    after = casadi.Function("after", found, casadi.Function("results", [x, p, lam_g], res).call(unscaled))
    return OptiFunction(name, before, solver, after, rest)


class OptiFunction(SolvingFunction):
    def __init__(
        self, name: str, before: Any, solver: NumericSolver, after: Any, rest: tuple[Any, ...]
    ) -> None:
        caller, evaluation = calling_function(solver)
        super().__init__(_chained(name, before, caller, after, rest), caller, evaluation)
        self._parts = name, before, solver, after, rest

    def __reduce__(self) -> tuple[Any, ...]:
        return OptiFunction, self._parts

    @cached_property
    def _plain(self) -> Any:
        name, before, solver, after, rest = self._parts
        return _chained(name, before, solver.form.plain, after, rest)


def _chained(name: str, before: Any, solver: Any, after: Any, rest: tuple[Any, ...]) -> Any:
    args = before.mx_in()
    x0, p, lbg, ubg, lam_g0 = map(casadi.MX, before.call(args))
    solution = solver(x0=x0, p=p, lbg=lbg, ubg=ubg, lam_g0=lam_g0)
    return casadi.Function(name, args, after.call([solution["x"], p, solution["lam_g"]]), *rest)
