"""Ipopt is told that the Hessian is constant only where that is certain, and then takes the same steps."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from support import QUIET, solve

from presolve_tnlp import read_model
from presolve_tnlp.casadi import nlpsol
from presolve_tnlp.solve import ipopt_runs

# An addition to a quadratic objective and one to a linear row, and whether the Hessian stays constant.
CASES = {
    "quadratic": (lambda x, y: ((2 * x - y) ** 2 / 3 + x * (y + 1), 0), True),
    "cubic": (lambda x, y: (x * y * y / 9, 0), False),
    "fourth power": (lambda x, y: ((x**2) ** 2, 0), False),
    "other power": (lambda x, y: ((x + 3) ** 2.5, 0), False),
    "exponent": (lambda x, y: (2**x, 0), False),
    "quotient": (lambda x, y: (x**2 / (y + 5), 0), False),
    "quadratic row": (lambda x, y: (0, x * y / 9), False),
}


@pytest.fixture
def told(monkeypatch):
    answers, run_ipopt = [], ipopt_runs.run_ipopt

    def watched(engine, problem, limits, start, settings, overrides, monitor):
        answers.append(overrides.get("hessian_constant") == "yes")
        return run_ipopt(engine, problem, limits, start, settings, overrides, monitor)

    monkeypatch.setattr(ipopt_runs, "run_ipopt", watched)
    return answers


def program(case, x, y, z):
    addition, bend = CASES[case][0](x, y)
    return x**2 + 2 * y**2 + z**2 + addition, x + 2 * y - z + bend


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_nl_files(case, linear, told, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-2, 2), initialize=0.5)
    objective, row = program(case, *model.x.values())
    model.goal, model.row = pyo.Objective(expr=objective), pyo.Constraint(expr=row >= 1)
    model.write(str(tmp_path / "a.nl"))
    found, expected = (
        solve(read_model(tmp_path / "a.nl"), options, linear=linear)
        for options in ({}, {"hessian_constant": "no"})
    )
    assert told == [CASES[case][1], False]
    assert found["status"] == 0 and np.array_equal(found["x"], expected["x"])


@pytest.mark.parametrize("case", CASES)
def test_casadi_graphs(case, told):
    x, p = casadi.SX.sym("x", 4), casadi.SX.sym("p")
    objective, row = program(case, x[0], x[1], x[2])
    nlp = {"x": x, "p": p, "f": objective + p * x[3] ** 2, "g": casadi.vertcat(row, x[3] - x[0])}
    options = {"ipopt": QUIET, "print_time": False}
    solvers = nlpsol("s", "ipopt", nlp, options), casadi.nlpsol("s", "ipopt", nlp, options)
    for weight in (1, 30):
        found, expected = (s(p=weight, lbx=-2, ubx=2, lbg=[1, 0], ubg=[9, 0])["x"] for s in solvers)
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert told == [CASES[case][1]] * 2


@pytest.mark.parametrize("name", ["public-large/ncvxqp5", "public-large/laser"])
def test_a_quadratic_program_is_asked_for_its_hessian_once(corpus, name, monkeypatch):
    model, calls = corpus(name), []
    monkeypatch.setattr(model, "hessian", lambda *at, own=model.hessian: calls.append(1) or own(*at))
    info = solve(model, {"max_iter": 12}, auxiliary=False, aggregation="none", linear=False, symmetry=False)
    assert len(calls) == 1 and info["presolve"].iterations > 5
