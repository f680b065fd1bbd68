"""The two ways to reach Ipopt. Both are classes with the interface of `cyipopt.Problem`."""

import sys
from functools import cache
from importlib import import_module
from typing import Any

INSTALL_HINT = "python -m presolve_tnlp.install_cyipopt"


def cyipopts_module() -> Any:
    """Its compiled part, or None if that is not imported. Older versions keep it outside the package."""
    modules = (sys.modules.get(name) for name in ("cyipopt.ipopt_wrapper", "ipopt_wrapper"))
    return next((module for module in modules if hasattr(module, "Problem")), None)


def choose_engine(name: str) -> tuple[str, Any]:
    """Resolve the `engine` option to its name and its problem class."""
    if name != "casadi":
        try:
            import_module("cyipopt.ipopt_wrapper")
        except ImportError as error:
            if name == "cyipopt":
                raise ImportError(
                    f"engine='cyipopt' needs cyipopt ({error}); run `{INSTALL_HINT}` or use engine='casadi'"
                ) from error
        else:
            module = cyipopts_module()
            return "cyipopt", _taking_arrays(module.Problem) if "." not in module.__name__ else module.Problem
    from .embedded import EmbeddedProblem

    return "casadi", EmbeddedProblem


@cache
def _taking_arrays(problem_class: Any) -> Any:
    """Those older versions compare the multipliers with [], which NumPy refuses for an array."""

    def solve(self: Any, x: Any, *multipliers: Any) -> Any:
        return problem_class.solve(self, x, *(vector.tolist() for vector in multipliers))

    return type("Problem", (problem_class,), {"solve": solve})
