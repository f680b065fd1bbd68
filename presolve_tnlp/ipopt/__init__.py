"""The two ways to reach Ipopt. Both are classes with the interface of `cyipopt.Problem`."""

from typing import Any

INSTALL_HINT = "python -m presolve_tnlp.install_cyipopt"


def choose_engine(name: str) -> tuple[str, Any]:
    """Resolve the `engine` option to its name and its problem class."""
    if name != "casadi":
        try:
            from cyipopt.ipopt_wrapper import Problem
        except ImportError as error:
            if name == "cyipopt":
                raise ImportError(
                    f"engine='cyipopt' needs cyipopt ({error}); run `{INSTALL_HINT}` or use engine='casadi'"
                ) from error
        else:
            return "cyipopt", Problem
    from .embedded import EmbeddedProblem

    return "casadi", EmbeddedProblem
