"""A drop-in for `cyipopt.minimize_ipopt`. Its errors begin as cyipopt's do, since programs match them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from scipy.optimize._minimize import standardize_constraints

from ..model.arrays import Floats
from ..model.errors import InputError
from .problem import Problem
from .scipy_problem import ScipyProblem

_SCIPY_NAMES = {"disp": "print_level", "maxiter": "max_iter"}


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: dict[Any, Any] | None = None,
    **presolve_options: Any,
) -> optimize.OptimizeResult:
    """cyipopt's function with presolve. `options` are Ipopt's; presolve's are further keywords."""
    x0 = np.atleast_1d(x0)
    if not np.issubdtype(x0.dtype, np.number):
        raise InputError("`x0` must be a numeric array, or a list of numbers")
    for name, value in (("kwargs", kwargs), ("options", options)):
        if value is not None and not isinstance(value, dict):
            raise InputError(f"`{name}` must be a dictionary, not {type(value).__name__}")
    if tol is not None and not (isinstance(np.asarray(tol)[()], np.number) and tol > 0):
        raise InputError(f"`tol` must be a positive scalar, not {tol!r}")
    lb, ub, x0 = _broadcast_bounds(bounds, x0)
    constraints = standardize_constraints(constraints, x0, "old")
    args, kwargs = args if isinstance(args, tuple) else (args,), kwargs or {}

    if method is not None:
        fun, jac, hess, hessp = (_with_keywords(function, kwargs) for function in (fun, jac, hess, hessp))
        constraints = [_without_keywords(constraint) for constraint in constraints]
        scipy_bounds = None if bounds is None else optimize.Bounds(lb, ub)
        return optimize.minimize(
            fun, x0, args, method, jac, hess, hessp, scipy_bounds, constraints, tol, callback, options
        )
    for name, value in (("hessp", hessp), ("callback", callback)):
        if value is not None:
            raise NotImplementedError(
                f"`{name}` is not yet supported by Ipopt; name a SciPy method to use it"
            )

    ipopt_options = _ipopt_options(options or {}, tol)
    step = ipopt_options.pop("eps", 1e-8)
    objective = {"fun": fun, "jac": jac, "hess": hess, "args": args, "kwargs": kwargs}
    problem = ScipyProblem(objective, constraints, x0, step)
    nlp = Problem(x0.size, problem.cl.size, problem, lb, ub, problem.cl, problem.cu, **presolve_options)
    for name, value in ipopt_options.items():
        nlp.add_option(name, value)
    x, info = nlp.solve(x0)
    return optimize.OptimizeResult(
        x=x,
        success=info["status"] == 0,
        status=info["status"],
        message=info["status_msg"],
        fun=info["obj_val"],
        info=info,
        nfev=problem.objective_calls,
        njev=problem.gradient_calls,
        nit=info["presolve"].iterations,
    )


def _broadcast_bounds(bounds: Any, x0: Any) -> list[Floats]:
    """None and NaN mean unbounded here, as in cyipopt's function."""
    sides: Any
    if isinstance(bounds, optimize.Bounds):
        sides = (bounds.lb, bounds.ub)
    else:
        pairs = np.atleast_2d((-np.inf, np.inf) if bounds is None else bounds)
        if pairs.shape[1:] != (2,):
            raise InputError("`bounds` must specify both lower and upper limits, as one pair per variable")
        sides = (pairs[:, 0], pairs[:, 1])
    try:
        sides = np.broadcast_arrays(*sides, x0)
    except ValueError:
        raise InputError(
            f"The number of lower bounds, upper bounds and variables must be {x0.size}"
        ) from None
    try:
        lb, ub, x0 = (array.astype(float) for array in sides)
    except ValueError:
        raise InputError("The bounds must be numeric, or None") from None
    return [np.where(np.isnan(lb), -np.inf, lb), np.where(np.isnan(ub), np.inf, ub), x0]


def _ipopt_options(given: dict[Any, Any], tol: float | None) -> dict[str, Any]:
    options = {name.decode() if isinstance(name, bytes) else name: value for name, value in given.items()}
    for scipy_name, ipopt_name in _SCIPY_NAMES.items():
        if scipy_name in options:
            options.setdefault(ipopt_name, options.pop(scipy_name))
    options["print_level"] = int(options.get("print_level", 0))
    return {"tol": float(tol or 1e-8), "mu_strategy": "adaptive"} | options


def _with_keywords(function: Any, keywords: dict[str, Any]) -> Any:
    return partial(function, **keywords) if callable(function) and keywords else function


def _without_keywords(constraint: dict[str, Any]) -> dict[str, Any]:
    keywords = constraint.get("kwargs", {})
    return {key: _with_keywords(value, keywords) for key, value in constraint.items() if key != "kwargs"}
