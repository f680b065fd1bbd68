"""CasADi with presolve: `from presolve_tnlp.casadi import nlpsol, Opti`."""

from .function import nlpsol
from .opti import Opti

__all__ = ["Opti", "nlpsol"]
