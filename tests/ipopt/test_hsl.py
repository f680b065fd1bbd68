"""Scripts that ask for HSL's solvers, on a machine without them."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

import presolve_tnlp
from presolve_tnlp.casadi import nlpsol
from presolve_tnlp.ipopt import choose_engine, hsl
from presolve_tnlp.ipopt.option_types import has_linear_solver

TARGET = np.arange(30.0)


@pytest.fixture(autouse=True)
def without_hsl():
    if has_linear_solver(choose_engine("casadi")[1], "ma57"):
        pytest.skip("this machine has HSL")
    hsl._warn_once.cache_clear()


class Bowl:
    def objective(self, x):
        return ((x - TARGET) ** 2).sum()

    def gradient(self, x):
        return 2 * (x - TARGET)


def by_callbacks(options, **presolve):
    nlp = presolve_tnlp.Problem(TARGET.size, 0, Bowl(), engine="casadi", **presolve)
    for option in ({"print_level": 0, "sb": "yes"} | options).items():
        nlp.add_option(*option)
    x, info = nlp.solve(np.zeros(TARGET.size))
    return x if info["status"] == 0 else None, info["presolve"]


def by_casadi(options, **presolve):
    x = casadi.SX.sym("x", TARGET.size)
    opts = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"} | options, "presolve": presolve}
    solver = nlpsol("s", "ipopt", {"x": x, "f": casadi.sumsqr(x - TARGET)}, opts)
    x = solver()["x"].full().ravel()
    return x if solver.stats()["success"] else None, solver.stats()["presolve"]


def by_pyomo(options, **presolve):
    from presolve_tnlp.pyomo.legacy_interface import LegacySolver

    model, solver = pyo.ConcreteModel(), LegacySolver()
    model.x = pyo.Var(range(TARGET.size))
    model.cost = pyo.Objective(expr=sum((model.x[k] - k) ** 2 for k in model.x))
    options = options | {f"presolve_{name}": value for name, value in presolve.items()}
    is_solved = pyo.check_optimal_termination(solver.solve(model, options=options))
    return [x.value for x in model.x.values()] if is_solved else None, solver.diagnostics


HOSTS = pytest.mark.parametrize("solve", [by_callbacks, by_casadi, by_pyomo])


@HOSTS
@pytest.mark.parametrize("name", hsl.SOLVERS)
def test_ours_stands_in_with_one_warning_and_a_note(solve, name):
    options = {"linear_solver": name, "linear_system_scaling": "mc19", "ma57_automatic_scaling": "yes"}
    with pytest.warns(UserWarning, match=name) as warned:
        for _ in range(2):
            x, report = solve(options, fallback=False)
            np.testing.assert_allclose(x, TARGET, atol=1e-6)
            assert report.linear_solver == "builtin" and sum(name in note for note in report.notes) == 1
    assert len(warned) == 1


@HOSTS
@pytest.mark.filterwarnings("ignore:.*ma57")
def test_a_request_in_the_options_file(solve, tmp_path):
    (tmp_path / "options").write_text("linear_solver ma57\nmax_iter 50\n")
    x, report = solve({"option_file_name": str(tmp_path / "options")}, fallback=False)
    assert x is not None and report.linear_solver == "builtin"


@HOSTS
def test_it_stays_ipopts_error_without_presolve_or_with_a_library_named(solve):
    assert solve({"linear_solver": "ma57"}, enabled=False)[0] is None
    assert solve({"linear_solver": "ma57", "hsllib": "absent.so"})[0] is None
