"""Every name, option, rule, report field and flag in the manuals of 94053b3 and a4469cc keeps working."""

import inspect
import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError

import casadi
import numpy as np
import pytest
from support import QUIET, Nlp, eq, le, solve, wrap

import presolve_tnlp
from presolve_tnlp import PresolveOptions
from presolve_tnlp.casadi import Opti, nlpsol
from presolve_tnlp.cli.main import main

DEFAULTS = {
    "enabled": True, "auxiliary": True, "auxiliary_coupling": "auto", "aggregation": "auto", "linear": True,
    "rules": (), "linear_constraints": (), "symmetry": True, "vertex": False, "reduced_space": False,
    "controls": (), "states": (), "max_dense_megabytes": 2048, "keep_variables": (), "keep_constraints": (),
    "fallback": True, "diagnostics": False, "engine": "auto", "kkt_solver": "auto",
}  # fmt: skip
CHOICES = {
    "auxiliary_coupling": "auto none safe aggressive",
    "aggregation": "auto none ld1 ecd2 ld2 d2 gr lm",
    "engine": "auto casadi",
    "kkt_solver": "auto builtin condensed ipopt",
}
RULES = """empty_rows free_rows singleton_rows forcing_rows redundant_rows duplicate_rows bound_tightening
    dependent_rows surplus_rows fixed_columns empty_columns singleton_columns implied_free_columns
    shadow_prices dominated_columns duplicate_columns implied_bounds sparsify split_dense_columns"""
REPORT = """n_original m_original n_reduced m_reduced jacobian_nonzeros_original jacobian_nonzeros_reduced
    hessian_nonzeros_original hessian_nonzeros_reduced rules blocks levels matching_bounds rejections notes
    plan presolve_seconds stage_seconds engine iterations restarts kkt_error fallback infeasibility
    unboundedness structural_deficiency numerical_deficiency linear_solver"""
PARAMETERS = {
    "wrap_with_presolve": "problem n m options",
    "Problem": "n m problem_obj lb ub cl cu options",
    "Problem.solve": "self x lagrange zl zu",
    "Problem.add_option": "self keyword val",
    "Problem.set_problem_scaling": "self obj_scaling x_scaling g_scaling",
    "Problem.get_current_iterate": "self scaled",
    "Problem.get_current_violations": "self scaled",
    "Problem.presolve": "self x0",
    "Problem.analyze": "self x0",
    "Problem.sensitivity": "self",
    "Problem.set_bounds": "self",
    "Problem.close": "self",
    "minimize_ipopt": "fun x0 args kwargs method jac hess hessp bounds constraints tol callback options",
    "read_model": "path",
    "sweep": "build values executor",
    "casadi.nlpsol": "name solver nlp opts",
}
MPS = "NAME t\nROWS\n N cost\n G need\nCOLUMNS\n x cost 1 need 1\nRHS\n rhs need 2\nENDATA\n"


def example():
    return Nlp(3, lambda a, b, c: ((a - 4) ** 2 + b**2 + c**2, [eq(a - 2 * b), eq(c**3, 8), le(a + b, 9)]))


def missing(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


@pytest.mark.parametrize("path", PARAMETERS)
def test_functions_keep_their_parameters(path):
    thing = presolve_tnlp
    for part in path.split("."):
        thing = getattr(thing, part)
    expected = PARAMETERS[path].split()
    assert list(inspect.signature(thing).parameters)[: len(expected)] == expected


def test_exports():
    names = "CyIpoptEvaluationError PresolveOptions Problem Report minimize_ipopt patch read_model sweep"
    assert {*names.split(), "wrap_with_presolve"} <= set(presolve_tnlp.__all__)
    assert issubclass(presolve_tnlp.CyIpoptEvaluationError, ArithmeticError)
    assert issubclass(Opti, casadi.Opti)


def test_options_keep_their_defaults_and_stay_frozen():
    options = PresolveOptions()
    assert {name: getattr(options, name) for name in DEFAULTS} == DEFAULTS
    assert options.auxiliary is options.linear is options.symmetry is True
    with pytest.raises(FrozenInstanceError):
        options.enabled = False


@pytest.mark.parametrize(
    "options",
    [{name: value} for name, values in CHOICES.items() for value in values.split()]
    + [{"rules": dict.fromkeys(RULES.split(), switch)} for switch in (True, False)]
    + [{"reduced_space": True, "controls": [1]}, {"reduced_space": True, "states": [0, 2]}]
    + [{"keep_variables": [0], "keep_constraints": [2], "linear_constraints": [0]}],
)
def test_option_values_solve(options):
    np.testing.assert_allclose(solve(example(), **options)["x"], [3.2, 1.6, 2], atol=1e-6)


def test_results_and_reports():
    nlp = wrap(example())
    _, info = nlp.solve(np.ones(3))
    assert set(info) >= {"x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U", "status", "status_msg"}
    report = info["presolve"]
    assert report is nlp.diagnostics and isinstance(report, presolve_tnlp.Report)
    assert set(json.loads(json.dumps(report.to_dict()))) >= set(REPORT.split())
    assert report.rules["aggregation"].variables == report.rules["auxiliary"].variables == 1
    assert not missing(report.rules["auxiliary"], "calls changes variables rows nonzeros seconds")
    assert not missing(report.blocks, "candidates eliminated variables largest residual coupling")
    assert {"ipopt", "evaluation"} <= set(report.stage_seconds) and report.plan == "new"
    assert "auxiliary-preprocessing: 1 of 1 candidate block(s) eliminated" in str(report)
    assert pickle.loads(pickle.dumps(report)) == report

    sensitivity = nlp.sensitivity()
    assert not missing(sensitivity, "second_order degrees_of_freedom controls degenerate weakly_active")
    assert not missing(sensitivity, "dependent reduced_hessian to_rows to_bounds to_parameter")
    assert not missing(sensitivity.to_rows([0]), "x obj_val g mult_g mult_x_L mult_x_U")
    analysis = nlp.analyze()
    assert not missing(analysis, "degrees_of_freedom fixed_variables equalities overdetermined block_sizes")
    assert not missing(analysis, "underdetermined dependent_rows strategies report why plot to_dict")
    reduction = nlp.presolve(np.ones(3))
    assert not missing(reduction, "problem report postsolve")
    assert not missing(reduction.problem, "n m lb ub cl cu x0 objective gradient constraints jacobian")
    (instance,) = presolve_tnlp.sweep(lambda _: (wrap(example()), np.ones(3)), [7])
    assert (instance.value, instance.solved, instance.error, instance.info["status"]) == (7, True, None, 0)


def test_explanations():
    problem = Nlp(2, lambda x, y: (x**2, [eq(x + y, 1), eq(x + y, 2)]))
    info = solve(problem, linear_constraints=[0, 1])
    found = info["presolve"].infeasibility
    assert info["status"] == 2 and found.proved and found.rows == [0, 1]
    assert not missing(found, "variables row_names variable_names message chain")


@pytest.mark.parametrize(
    "given",
    [{"presolve": True}, {"presolve.fallback": False}, {"presolve": {}}, {"presolve": PresolveOptions()}],
)
def test_casadi_spellings(given):
    x = casadi.SX.sym("x", 2)
    problem = {"x": x, "f": casadi.sumsqr(x), "g": x[0] - 2 * x[1]}
    solver = nlpsol("solver", "ipopt", problem, {"print_time": False, "ipopt": QUIET} | given)
    assert float(solver(lbg=5, ubg=5)["lam_g"]) == pytest.approx(-2)
    assert solver.stats()["presolve"].n_reduced == 1


def test_the_command_keeps_its_flags(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.mps").write_text(MPS)
    model = presolve_tnlp.read_model("t.mps")
    assert not missing(model, "n m lb ub cl cu x0 variable_names constraint_names maximize")
    switches = ["presolve=yes", "presolve_auxiliary_diagnostics=no", "presolve_keep_variables=x", "tol=1e-9"]
    assert main(["t.mps", "-AMPL", "--json", *switches, *(f"presolve_{r}=yes" for r in RULES.split())]) == 0
    assert json.loads(capfd.readouterr().out)["x"] == pytest.approx([2]) and (tmp_path / "t.sol").exists()
    assert main(["analyze", "t.mps", "--variable", "x", "--plot", "t.png", "--json"]) == 0
    assert "x" in json.loads(capfd.readouterr().out)["why"] and (tmp_path / "t.png").exists()
    assert main(["missing.nl"]) == 1 and main(["--version"]) == 0


def pairs_and_a_block(n):
    """One variable is determined, and every second of the others is an alias."""

    def build(*x):
        aliases = [eq(x[k] - 2 * x[k + 1]) for k in range(1, n - 1, 2)]
        return sum((v - k) ** 2 for k, v in enumerate(x)), [eq(x[0] ** 3 + x[0], 2), *aliases]

    return Nlp(n, build)


@pytest.mark.parametrize(
    ("named", "left"),
    [
        ({"auxiliary": True}, 60),
        ({"auxiliary_coupling": "aggressive"}, 60),
        ({"linear": True}, 30),
        ({"linear": False}, 30),
        ({"aggregation": "auto"}, 30),
        ({"rules": {"free_rows": False}}, 30),
        ({"linear_constraints": [1]}, 30),
    ],
    ids=str,
)
def test_a_named_rule_always_runs(named, left):
    for given in (named, {"options": PresolveOptions(**named)}):
        assert solve(pairs_and_a_block(61), **given)["presolve"].n_reduced == left


def test_tiny_problems_are_reduced():
    problem = pairs_and_a_block(33)
    assert problem.n + problem.m == 50 and solve(problem)["presolve"].n_reduced == 16
    x = casadi.SX.sym("x", 19)
    nlp = {"x": x, "f": casadi.sumsqr(x), "g": x[0] - x[1] ** 2}
    solver = nlpsol("solver", "ipopt", nlp, {"print_time": False, "ipopt": QUIET})
    solver(lbg=1, ubg=1)
    assert solver.stats()["presolve"].n_reduced == 18


def test_the_report_names_the_linear_solver():
    choices = ({}, {"kkt_solver": "ipopt"}, {"enabled": False})
    reports = [solve(example(), engine="casadi", **options)["presolve"] for options in choices]
    assert [report.linear_solver for report in reports] == ["builtin", "mumps", "mumps"]


def test_patch_and_the_runner(tmp_path):
    script = """import casadi
x = casadi.SX.sym("x", 2)
solver = casadi.nlpsol("s", "ipopt", {"x": x, "f": casadi.sumsqr(x), "g": x[0] - 2 * x[1]})
solver(lbg=5, ubg=5)
assert solver.stats()["presolve"].n_reduced == 1
"""
    with presolve_tnlp.patch(fallback=False):
        exec(script, {})
    (tmp_path / "script.py").write_text(script)
    options = ["--diagnostics", "presolve_aggregation=ld2", "--fallback=no"]
    command = [sys.executable, "-m", "presolve_tnlp.run", *options, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "1 solve(s)" in done.stderr


@pytest.mark.parametrize("name", ["presolve_tnlp", "presolve_tnlp_v2"])
def test_pyomo_names(name):
    pytest.importorskip("pyomo", minversion="6.11" if name.endswith("_v2") else None)
    import pyomo.environ as pyo

    import presolve_tnlp.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.link = pyo.Constraint(expr=model.x - 2 * model.y == 5)
    model.cost = pyo.Objective(expr=model.x**2 + model.y**2)
    solver = pyo.SolverFactory(name)
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-9}))
    assert model.y.value == pytest.approx(-2) and solver.diagnostics.n_reduced == 1
