"""The two ways to reach Ipopt. Both are classes with the interface of `cyipopt.Problem`."""

from functools import cache
from importlib import import_module
from typing import Any

INSTALL_HINT = "python -m presolve_tnlp.install_cyipopt"


def cyipopts_module() -> Any:
    """Its compiled part, which `patch` leaves alone. Older versions keep that outside the package."""
    module = import_module("cyipopt.ipopt_wrapper")
    return module if hasattr(module, "Problem") else import_module("ipopt_wrapper")


def choose_engine(name: str) -> tuple[str, Any]:
    """Resolve the `engine` option to its name and its problem class."""
    if name != "casadi":
        try:
            module = cyipopts_module()
        except ImportError as error:
            if name == "cyipopt":
                raise ImportError(
                    f"engine='cyipopt' needs cyipopt ({error}); run `{INSTALL_HINT}` or use engine='casadi'"
                ) from error
        else:
            return "cyipopt", _taking_arrays(module.Problem) if "." not in module.__name__ else module.Problem
    from .embedded import EmbeddedProblem

    return "casadi", EmbeddedProblem


@cache
def _taking_arrays(problem_class: Any) -> Any:
    """Those older versions compare the multipliers with [], which NumPy refuses for an array."""

    def solve(self: Any, x: Any, *multipliers: Any) -> Any:
        return problem_class.solve(self, x, *(vector.tolist() for vector in multipliers))

    return type("Problem", (problem_class,), {"solve": solve})
