import pytest


@pytest.fixture
def new_factory():
    """The factory of Pyomo's new interface, in the versions whose interface we serve."""
    pytest.importorskip("presolve_tnlp.pyomo.new_interface", exc_type=ImportError)
    return pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
