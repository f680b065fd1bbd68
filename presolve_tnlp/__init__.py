"""Presolve for Ipopt: solve a smaller problem, get the answer to the one you wrote."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.minimize import minimize_ipopt
    from .api.problem import Problem, wrap_with_presolve
    from .api.sweeping import sweep
    from .formats import read_model
    from .model.errors import CyIpoptEvaluationError
    from .patching import patch
    from .plan.options import PresolveOptions
    from .plan.report import Report

__version__ = "0.1.0"
__all__ = [
    "CyIpoptEvaluationError",
    "PresolveOptions",
    "Problem",
    "Report",
    "minimize_ipopt",
    "patch",
    "read_model",
    "sweep",
    "wrap_with_presolve",
]

# Loaded on first use, so that the command answers Pyomo's version probe before NumPy is imported.
_HOMES = {
    "CyIpoptEvaluationError": "model.errors",
    "PresolveOptions": "plan.options",
    "Problem": "api.problem",
    "Report": "plan.report",
    "minimize_ipopt": "api.minimize",
    "patch": "patching",
    "read_model": "formats",
    "sweep": "api.sweeping",
    "wrap_with_presolve": "api.problem",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
