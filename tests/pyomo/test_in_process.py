"""`SolverFactory("presolve_tnlp")` in both of Pyomo's interfaces."""

import gc
import io
import subprocess
import weakref

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest

import presolve_tnlp.pyomo  # noqa: F401


def tank(steps=8):
    model = pyo.ConcreteModel()
    model.target, model.first = pyo.Param(initialize=2, mutable=True), pyo.Var(initialize=1)
    model.level, model.flow = pyo.Var(range(steps + 1), initialize=1), pyo.Var(range(steps), initialize=0)
    model.net = pyo.Var(range(steps), initialize=0)
    model.first.fix()
    model.start = pyo.Constraint(expr=model.level[0] == model.first)
    model.valve = pyo.Constraint(range(steps), rule=lambda m, k: m.net[k] == 2 * m.flow[k])
    model.balance = pyo.Constraint(
        range(steps), rule=lambda m, k: m.level[k + 1] == m.level[k] + m.net[k] - 0.1 * m.level[k] ** 2
    )
    misses = sum((level - model.target) ** 2 for level in model.level.values())
    model.cost = pyo.Objective(expr=misses + sum(flow**2 for flow in model.flow.values()))
    return model


@pytest.fixture(params=["legacy", "new"])
def run(request, monkeypatch):
    """Solves with a new solver object, and returns its report."""
    monkeypatch.setattr(subprocess, "Popen", None)
    new_factory = request.getfixturevalue("new_factory") if request.param == "new" else None

    def solve(model, tee=False, limit=None, **options):
        options = {"presolve_fallback": False} | options
        if request.param == "legacy":
            solver = pyo.SolverFactory("presolve_tnlp")
            solve.ending = solver.solve(model, tee=tee, timelimit=limit, options=options).solver
        else:
            solver = new_factory("presolve_tnlp", raise_exception_on_nonoptimal_result=False)
            solve.ending = solver.solve(model, tee=tee, time_limit=limit, solver_options=options)
        return solver.diagnostics

    return solve


def test_the_plan_is_reused_and_the_answer_is_a_fresh_solvers(run):
    model = tank()
    assert run(model).plan == "new"
    model.target, fresh = 3, tank()
    model.first.fix(0.5)
    fresh.target, fresh.first.value = 3, 0.5
    assert run(model).plan != "new" and run(fresh, presolve=False).n_reduced == 25
    assert pyo.value(model.cost) == pytest.approx(pyo.value(fresh.cost))
    model.valve[2].deactivate()
    assert run(model).plan == "new"


def test_a_kept_plan_does_not_keep_the_model_alive(run):
    def build():
        model = tank()
        model.cap = pyo.Constraint(rule=lambda _: model.level[4] <= 9)
        run(model)
        return weakref.ref(model)

    dropped, run.ending = build(), None
    gc.collect()
    assert dropped() is None


def test_the_report_names_components(run):
    model = tank()
    model.ceiling = pyo.Constraint(expr=model.level[0] <= 0.5)
    report = run(model)
    assert "ceiling" in str(report.infeasibility) and "start" in str(report.infeasibility)
    assert "nfeasible" in run.ending.termination_condition.name


def test_options_may_name_components(run):
    model = tank()
    kept = run(
        model, presolve_keep_variables=[model.net, model.flow, model.first, "level[0]", model.level[3]]
    )
    assert kept.n_reduced >= 18 > run(model).n_reduced
    with pytest.raises(ValueError, match=r"did you mean 'level\[0\]'"):
        run(model, presolve_keep_variables="levl[0]")


def test_only_tee_prints(run, capfd):
    run(tank())
    assert capfd.readouterr() == ("", "")
    run(tank(), tee=True)
    assert "EXIT: Optimal Solution Found." in capfd.readouterr().out


def test_limits(run):
    run(tank(), limit=1e-9)
    assert run.ending.termination_condition.name == "maxTimeLimit"
    assert run(tank(), OF_max_iter=1).iterations == 1


def test_options_for_the_file_take_the_place_of_ipopt_opt(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    assert run(tank(), max_iter=3).iterations == 1
    assert run(tank(), OF_max_iter=2, max_iter=3).iterations == 2


def test_a_bad_option_is_an_error_that_leaves_the_model_alone(run):
    model = tank()
    with pytest.raises(ValueError, match="did you mean max_iter"):
        run(model, max_itr=1)
    assert model.level[4].value == 1


def test_pyomos_own_calls_of_a_library_leave_ours_alone(run, functions_library):
    """Pyomo registers the functions again, with a table that is gone at once."""
    for _ in range(2):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(initialize=50)
        model.root = pyo.ExternalFunction(library=functions_library, function="root")
        model.cost = pyo.Objective(expr=model.x - model.root(model.x))
        run(model)
        assert pyo.value(model.cost) == pytest.approx(-0.25)


def test_the_new_interfaces_results(new_factory):
    model, log = tank(), io.StringIO()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cost], model.scaling_factor[model.level[4]] = 10, 0.1
    results = new_factory("presolve_tnlp").solve(model, load_solutions=False, tee=log)
    assert results.solution_status.name == "optimal" and model.level[4].value == 1
    assert results.solver_log == log.getvalue() and results.extra_info.iteration_count > 0
    results.solution_loader.load_vars()
    assert results.incumbent_objective == pytest.approx(pyo.value(model.cost))
    assert len(results.solution_loader.get_duals()) == 17


def test_what_pyomos_writer_settles(new_factory):
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError

    model, solver = pyo.ConcreteModel(), new_factory("presolve_tnlp")
    model.x = pyo.Var()
    model.row, model.cost = pyo.Constraint(expr=model.x == 3), pyo.Objective(expr=model.x**2)
    assert solver.solve(model, writer_config={"linear_presolve": True}).incumbent_objective == 9
    model.x.fix(2)
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model)
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "provenInfeasible"


def test_the_legacy_interfaces_keywords(tmp_path):
    model = tank()
    with pyo.SolverFactory("presolve_tnlp") as solver:
        results = solver.solve(
            model, load_solutions=False, symbolic_solver_labels=True, logfile=tmp_path / "log"
        )
        assert model.level[4].value == 1 and "EXIT" in (tmp_path / "log").read_text()
        model.solutions.load_from(results)
        assert "Optimal Solution Found" in results.solver.message and model.level[4].value > 1.9
        model.write(str(tmp_path / "m.nl"))
        assert pyo.check_optimal_termination(solver.solve(str(tmp_path / "m.nl")))


def test_a_block_and_a_kernel_model():
    outer, solver = pyo.ConcreteModel(), pyo.SolverFactory("presolve_tnlp")
    outer.part = pyo.Block()
    outer.part.x = pyo.Var(initialize=1)
    outer.part.row = pyo.Constraint(expr=outer.part.x**3 == 8)
    model = kernel.block()
    model.x = kernel.variable(value=0)
    model.cost = kernel.objective((model.x - 5) ** 2)
    solver.solve(outer.part), solver.solve(model)
    assert [outer.part.x.value, model.x.value] == pytest.approx([2, 5])
