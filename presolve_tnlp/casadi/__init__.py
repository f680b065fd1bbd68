"""CasADi with presolve: `from presolve_tnlp.casadi import nlpsol, Opti`."""

# First, since under `patch` this import brings in our modules, and they must not be half imported.
import casadi  # noqa: F401

from .function import nlpsol
from .opti import Opti

__all__ = ["Opti", "nlpsol"]
