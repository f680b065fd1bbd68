"""Pyomo's own Ipopt interfaces, and the packages that use them, under `patch`."""

import copy
import os
import pickle
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from pyomo.common.errors import ApplicationError
from pyomo.contrib.appsi.cmodel import cmodel_available
from pyomo.gdp import Disjunction

from presolve_tnlp import patch
from presolve_tnlp.api import patch_state

NAMES = ["ipopt", "ipopt_v2", "appsi_ipopt", "asl:ipopt"]


@pytest.fixture
def reports(monkeypatch):
    """Those of all solves under a patch, during which no process can be started."""
    heard = []
    monkeypatch.setattr(patch_state, "LISTENERS", [lambda report, _: heard.append(report)])
    monkeypatch.setattr(subprocess, "Popen", None)
    with patch(diagnostics=True, fallback=False):
        yield heard


@pytest.fixture
def impostor(tmp_path, monkeypatch):
    """An `ipopt` on the PATH that fails."""
    path = tmp_path / "ipopt"
    path.write_text("#!/bin/sh\necho Ipopt 3.0.1 impostor\n[ $# = 1 ]\n")
    path.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(Executable("ipopt"), "_status", None)
    return str(path)


def ring():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=2)
    model.ring = pyo.Constraint(expr=model.x**2 + model.y**2 == 2)
    model.gain = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solver_named(name):
    """Older versions of Pyomo lack some, and appsi's compiled part."""
    if name.partition(":")[0] not in pyo.SolverFactory or (name.startswith("appsi") and not cmodel_available):
        pytest.skip(f"this Pyomo has no {name}")
    return pyo.SolverFactory(name)


@pytest.mark.parametrize("name", NAMES)
def test_each_interface_solves_in_process(name, reports, capfd):
    model, solver = ring(), solver_named(name)
    assert solver.available() and solver.version() >= (3, 14)
    pyo.assert_optimal_termination(solver.solve(model))
    assert [model.x.value, model.dual[model.ring]] == pytest.approx([1, 0.5])
    assert len(reports) == 1 and capfd.readouterr() == ("", "")
    solver.solve(ring(), tee=True)
    assert capfd.readouterr().out.count("EXIT: Optimal Solution Found.") == 1


def test_the_patchs_options_are_defaults(reports):
    with patch(kkt_solver="ipopt", diagnostics=True):
        pyo.SolverFactory("ipopt").solve(ring())
        pyo.SolverFactory("ipopt").solve(ring(), options={"presolve_kkt_solver": "builtin"})
    assert [report.linear_solver for report in reports] == ["mumps", "builtin"]


def test_limits_and_bad_options_end_as_with_the_executable(reports, caplog):
    solver = pyo.SolverFactory("ipopt")
    ending = solver.solve(ring(), options={"OF_max_iter": 1}).solver.termination_condition
    assert ending == pyo.TerminationCondition.maxIterations
    with pytest.raises(ApplicationError):
        solver.solve(ring(), options={"max_itr": 1})
    assert "did you mean max_iter" in caplog.text


def test_solvers_and_results_can_be_copied(reports):
    solver = copy.deepcopy(pyo.SolverFactory("ipopt"))
    results = pickle.loads(pickle.dumps(solver.solve(ring())))
    assert pyo.check_optimal_termination(results)


def test_a_named_executable_wins_and_one_on_the_path_does_not(impostor, monkeypatch):
    with patch():
        pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(ring()))
        with pytest.raises(ApplicationError):
            pyo.SolverFactory("ipopt", executable=impostor).solve(ring())
        with monkeypatch.context() as inner:
            inner.setattr(Executable("ipopt"), "_path_override", impostor)
            assert pyo.SolverFactory("ipopt").version() == (3, 0, 1, 0)
    assert pyo.SolverFactory("ipopt").executable() == impostor
    assert pyo.SolverFactory("ipopt").version() == (3, 0, 1, 0)


def test_mindtpy(reports):
    pytest.importorskip("pyomo", minversion="6.8", reason="MindtPy takes HiGHS from then on")
    model = pyo.ConcreteModel()
    model.x, model.tanks = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(bounds=(0, 5), within=pyo.Integers)
    model.room = pyo.Constraint(expr=model.x**2 <= model.tanks + 0.25)
    model.cost = pyo.Objective(expr=model.tanks - 3 * model.x)
    results = pyo.SolverFactory("mindtpy").solve(model, strategy="OA", mip_solver="appsi_highs")
    assert pyo.check_optimal_termination(results) and len(reports) > 1
    assert [model.tanks.value, model.x.value] == pytest.approx([2, 1.5])


def test_gdpopt(reports):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    model.discs = Disjunction(expr=[[(model.x - centre) ** 2 + model.y**2 <= 1] for centre in (-3, 2)])
    model.cost = pyo.Objective(expr=model.x + model.y)
    solver_named("gdpopt.enumerate").solve(model)
    assert pyo.value(model.cost) == pytest.approx(-3 - 2**0.5) and reports


def test_pynumero_evaluates_without_its_library(request):
    request.addfinalizer(patch().__exit__)
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    model = ring()
    model.cap = pyo.Constraint(expr=model.x * pyo.log(model.y) <= 3)
    nlp = PyomoNLP(model)
    variables, rows = [model.x, model.y], [model.ring, model.cap]
    assert nlp.evaluate_objective() == -3 and nlp.evaluate_grad_objective().tolist() == [-1, -1]
    jacobian = nlp.extract_submatrix_jacobian(variables, rows).toarray()
    assert jacobian.ravel() == pytest.approx([2, 4, pyo.log(2), 0.5])
    nlp.set_duals(np.ones(2))
    hessian = nlp.extract_submatrix_hessian_lag(variables, variables).toarray()
    assert hessian.ravel() == pytest.approx([2, 0.5, 0.5, 1.75])
    nlp.set_primals(-np.ones(2))
    with pytest.raises(ArithmeticError, match="Error in AMPL evaluation"):
        nlp.evaluate_constraints()


def test_a_tiny_square_problem_gets_ipopts_own_answer(reports):
    """A library may divide by a flow that is zero, because Ipopt never returns that."""
    model = pyo.ConcreteModel()
    model.kept, model.lost = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(0, None), initialize=1)
    model.balance = pyo.Constraint(expr=model.kept + model.lost == 2)
    model.recovery = pyo.Constraint(expr=model.kept == 2)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model, options={"bound_relax_factor": 0}))
    assert 0 < model.lost.value < 1e-7


def test_a_tiny_square_problem_is_rescued_within_the_limits(reports):
    """Newton's method takes Ipopt down this slope one unit at a time."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=20)
    model.row = pyo.Constraint(expr=pyo.exp(model.x) == 1)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(model, options={"max_iter": 15}))
    assert model.x.value == pytest.approx(0, abs=1e-6) and reports[0].n_reduced == 0
