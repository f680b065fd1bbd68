"""Importing this registers `SolverFactory("presolve_tnlp")` with both of Pyomo's solver interfaces."""

from contextlib import suppress

try:
    from pyomo.opt import SolverFactory
except ImportError as error:
    raise ImportError("presolve_tnlp.pyomo needs Pyomo; run `pip install pyomo`") from error

from .legacy_interface import LegacySolver

_NAME, _DESCRIPTION = "presolve_tnlp", "Ipopt with presolve, in process"

SolverFactory.register(_NAME, doc=_DESCRIPTION)(LegacySolver)

# The new interface was a preview with other names in earlier versions of Pyomo.
with suppress(ImportError):
    from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

    from .new_interface import NewSolver

    NewSolverFactory.register(_NAME, legacy_name=f"{_NAME}_v2", doc=_DESCRIPTION)(NewSolver)
