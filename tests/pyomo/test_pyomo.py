"""A real Pyomo drives the command, the solver in process, and its own interfaces under `patch`."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

import presolve_tnlp.pyomo

SCRIPTS = sysconfig.get_path("scripts")
EXECUTABLE = shutil.which("presolve-tnlp", path=SCRIPTS)
ENDED = pyo.TerminationCondition


@pytest.fixture(
    params=[
        "ipopt",
        "ipopt_v2",
        "asl",
        "presolve_tnlp",
        "presolve_tnlp_v2",
        "patched ipopt",
        "patched ipopt_v2",
    ]
)
def run(request, monkeypatch):
    monkeypatch.setenv("PATH", SCRIPTS + os.pathsep + os.environ["PATH"])
    name = request.param.removeprefix("patched ")
    if name.endswith("_v2"):
        request.getfixturevalue("new_factory")
    if name != request.param:
        request.addfinalizer(presolve_tnlp.patch().__exit__)
        monkeypatch.setattr(subprocess, "Popen", None)

    def solve(model, load=True, **options):
        if name == "asl":
            solver = pyo.SolverFactory("asl:presolve-tnlp")
        elif request.param.startswith("ipopt"):
            solver = pyo.SolverFactory(name, executable=EXECUTABLE)
        else:
            solver = pyo.SolverFactory(name)
        if name == "ipopt_v2":
            solver.config.writer_config.linear_presolve = False
        assert solver.available()
        results = solver.solve(model, options={"presolve_fallback": "no"} | options, load_solutions=load)
        return results.solver.termination_condition

    return solve


def with_suffixes():
    model = pyo.ConcreteModel()
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def corner(sign):
    """The alias and the singleton row go, so their duals come from postsolve."""
    model = with_suffixes()
    model.x, model.y, model.twin, model.w = (
        pyo.Var(),
        pyo.Var(bounds=(None, 0.5)),
        pyo.Var(),
        pyo.Var(bounds=(1, None)),
    )
    model.budget = pyo.Constraint(expr=model.twin + model.y <= 1)
    model.alias = pyo.Constraint(expr=model.twin == model.x)
    distance = (model.x - 2) ** 2 + (model.y - 3) ** 2 + 4 * model.w
    model.goal = pyo.Objective(expr=sign * distance, sense=pyo.minimize if sign > 0 else pyo.maximize)
    return model


@pytest.mark.parametrize("sign", [1, -1])
def test_values_duals_and_bound_multipliers(run, sign):
    model = corner(sign)
    assert run(model, tol=1e-9, mu_strategy="adaptive") == ENDED.optimal
    assert [model.x.value, model.y.value, model.w.value] == pytest.approx([0.5, 0.5, 1], abs=1e-6)
    slopes = (
        model.dual[model.budget],
        model.dual[model.alias],
        model.ipopt_zU_out[model.y],
        model.ipopt_zL_out[model.w],
    )
    assert slopes == pytest.approx([-3 * sign, 3 * sign, -2 * sign, 4 * sign], abs=1e-6)


def test_a_model_that_presolve_solves_outright(run):
    model = with_suffixes()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.first, model.second = pyo.Constraint(expr=model.x == 1), pyo.Constraint(expr=model.x + model.y == 3)
    model.goal = pyo.Objective(expr=model.x**2 + model.y**2)
    assert run(model, presolve_diagnostics="yes") == ENDED.optimal
    assert [model.y.value, model.dual[model.first], model.dual[model.second]] == pytest.approx([2, -2, 4])


def test_infeasible_and_limit_cases(run):
    model = corner(1)
    assert run(model, load=False, max_iter=1) == ENDED.maxIterations
    model.add_component("2 floors", pyo.Constraint(expr=model.x + model.y >= 4))
    assert run(model, load=False) == ENDED.infeasible


def test_a_fallback_does_not_confuse_the_log_reader(run):
    model = with_suffixes()
    model.x, model.y = pyo.Var(initialize=-0.01), pyo.Var(initialize=1)
    model.root, model.room = (
        pyo.Constraint(expr=model.x**2 == 1),
        pyo.Constraint(expr=model.y**2 - model.x <= 0.5),
    )
    model.goal = pyo.Objective(expr=(model.y - 1) ** 2)
    assert run(model, load=False, presolve_fallback="yes") in (ENDED.optimal, ENDED.infeasible)


def test_the_example():
    example = Path(__file__).parents[2] / "examples" / "pyomo_blend.py"
    output = subprocess.run([sys.executable, example], capture_output=True, text=True).stdout
    assert (
        "optimal: cost 16.0000" in output and "demand: 2.0000" in output and "specification: 22.857" in output
    )


def test_an_external_function(run, functions_library):
    model = with_suffixes()
    model.x, model.y = pyo.Var(initialize=1, bounds=(0.1, None)), pyo.Var(initialize=1)
    model.blend = pyo.ExternalFunction(library=functions_library, function="blend")
    model.row = pyo.Constraint(expr=model.blend(model.x, "twice # over", model.y) == 8)
    model.goal = pyo.Objective(expr=model.x + 4 * model.y)
    assert run(model) == ENDED.optimal
    assert [model.x.value, model.y.value] == pytest.approx([32 ** (1 / 3), 32 ** (1 / 3) / 8])


def test_appsi_reads_values_duals_and_reduced_costs(monkeypatch):
    from pyomo.contrib.appsi.solvers import Ipopt

    model, solver = corner(1), Ipopt()
    # The entry is shared by all of Pyomo.
    monkeypatch.setattr(solver.config, "executable", Executable(EXECUTABLE))
    if not solver.available():
        pytest.skip("Pyomo's compiled extension is not built")
    assert solver.solve(model).termination_condition.name == "optimal"
    found = (
        model.x.value,
        solver.get_duals()[model.budget],
        *solver.get_reduced_costs([model.y, model.w]).values(),
    )
    assert found == pytest.approx([0.5, -3, -2, 4], abs=1e-6)


@pytest.mark.parametrize("is_new", [False, True])
@pytest.mark.parametrize(("name", "keywords"), [("ipopt", {"executable": EXECUTABLE}), ("presolve_tnlp", {})])
def test_has_linear_solver(request, is_new, name, keywords):
    solver = (request.getfixturevalue("new_factory") if is_new else pyo.SolverFactory)(name, **keywords)
    if not hasattr(solver, "has_linear_solver"):
        pytest.skip("this Pyomo cannot be asked")
    # Pyomo's own interfaces ask by solving, and then ours stands in for MA27.
    expected = [True, name == "ipopt", False]
    assert [solver.has_linear_solver(name) for name in ("mumps", "ma27", "wsmp")] == expected
