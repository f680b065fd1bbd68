"""CasADi's own objects. `patch` imports this before it replaces them, also in `casadi.casadi`."""

from casadi.casadi import Opti as CasadisOpti
from casadi.casadi import nlpsol as casadis_nlpsol

__all__ = ["CasadisOpti", "casadis_nlpsol"]
