"""Cold starts: what each stage solves, which root it returns, and what a failure says."""

import csv
import itertools
import time
from types import SimpleNamespace

import casadi
import flowsheets
import numpy as np
import pytest
from flowsheets import Sheet, Stream, balance
from support import Variant, assert_kkt, densified, ge, needs_ipopt_3_14, solve, solve_checked, wrap

import presolve_tnlp.casadi
from presolve_tnlp.initialisation import stages

BRIEF = {"max_iter": 120}


def stage_note(info):
    return " ".join(note for note in info["presolve"].notes if "other roots may exist" in note)


@pytest.mark.parametrize(
    ("build", "stage"),
    [
        (flowsheets.narrow_catalyst, "a start from like variables"),
        (flowsheets.flash, "move limits"),
        (flowsheets.flash_train, "a start from a like block"),
        (flowsheets.bed, "a ramp"),
        (flowsheets.column, "open balances"),
        (flowsheets.ignition, "a restart"),
    ],
)
def test_a_stage_solves_what_plain_ipopt_and_the_earlier_stages_do_not(build, stage):
    problem, seen = build().problem(), []
    assert solve(problem, BRIEF, enabled=False)["status"] != 0
    watched = Variant(problem, constraints=lambda x: (seen.append(x.copy()), problem.constraints(x))[1])
    info = solve_checked(watched, BRIEF)
    assert stage in stage_note(info) and info["presolve"].blocks.unsolved is None
    assert np.allclose(seen, np.clip(seen, problem.lb, problem.ub), 1e-8, 1e-8)
    assert np.array_equal(solve(problem, BRIEF)["x"], info["x"])


def test_a_unit_without_rates_is_ramped_by_its_derivatives(monkeypatch):
    problem = flowsheets.absorber().problem()
    root = solve_checked(problem, initialize=True)["x"]
    for earlier in ("limit_moves", "integrate"):
        monkeypatch.setattr(stages, earlier, lambda *_: None)
    info = solve_checked(problem, initialize=True)
    assert "a ramp" in stage_note(info) and info["x"] == pytest.approx(root, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("build", [flowsheets.flash, flowsheets.column, flowsheets.bed])
def test_a_disturbed_start_leads_to_the_same_root(build, seed):
    problem = build().problem()
    x0 = problem.x0 * np.random.default_rng(seed).uniform(0.999, 1.001, problem.n)
    root = solve_checked(problem, initialize=True)["x"]
    np.testing.assert_allclose(solve_checked(Variant(problem, x0=x0), initialize=True)["x"], root, 1e-5, 1e-6)


def test_the_option_decides_when_the_stages_run():
    problem = flowsheets.column().problem()
    assert solve_checked(problem, initialize=True)["presolve"].iterations == 0
    assert 0 < solve_checked(problem)["presolve"].iterations < 20
    for options in ({"initialize": False}, {"auxiliary": False}):
        info = solve(problem, BRIEF, **options)
        assert info["status"] != 0 and not stage_note(info) and info["presolve"].blocks.unsolved is None
    assert wrap(problem, initialize=True).presolve(problem.x0).report.n_reduced == 0


def test_a_well_started_model_is_left_to_ipopt():
    problem = flowsheets.bed(12).problem()
    warm = Variant(problem, x0=solve_checked(problem)["x"] * 1.001)
    ours, plain = (solve_checked(warm, {"bound_push": 1e-9}, enabled=on) for on in (True, False))
    assert not ours["presolve"].rules and ours["presolve"].iterations == plain["presolve"].iterations
    np.testing.assert_allclose(ours["x"], plain["x"], 1e-9, 1e-12)


@pytest.mark.parametrize(
    ("tanks", "start", "growth", "feed"), list(itertools.product([1, 6], [1e-3, 1], [0.7, 30], [20, 5000]))
)
def test_biomass_that_can_live_is_not_washed_out(tanks, start, growth, feed):
    info = solve_checked(flowsheets.sludge(tanks, start, growth, feed).problem(), initialize=True)
    assert (info["x"][tanks : 2 * tanks] > 0.1).all()


def test_pseudo_time_is_named_where_it_undid_a_washout_and_a_true_washout_stays():
    living, dying = (flowsheets.sludge(growth=growth).problem() for growth in (4.0, 0.1))
    assert solve_checked(living, enabled=False)["x"][3] < 1e-6
    assert "pseudo-time" in stage_note(solve_checked(living, initialize=True))
    info = solve_checked(dying, initialize=True)
    assert not stage_note(info) and info["x"][:6] == pytest.approx([200] * 3 + [0] * 3, abs=1e-6)


@pytest.mark.parametrize("has_objective", [False, True])
def test_a_loop_of_pressures_stays_near_its_start(has_objective):
    sheet = flowsheets.pressure_loop()
    flow = sheet.variable("flow", 1.0)
    sheet.holds(flow**2 - 4)
    info = solve_checked(sheet.problem(flow if has_objective else 0.0), initialize=True)
    assert info["x"][:12] == pytest.approx(flowsheets.PRESSURE, rel=0.01)


def test_the_determined_part_of_an_optimisation_model():
    sheet = flowsheets.column()
    vapour, sold = sheet.symbols[sheet.names.index("stage2.vapour")], sheet.variable("sold", 1.0, 0.0)
    info = solve_checked(sheet.problem(-sold, [ge(vapour - sold**2, 1.0)]))
    assert "open balances" in stage_note(info) and np.abs(info["mult_g"][:-1]).max() > 1e-3


def test_a_dense_jacobian_has_the_same_blocks():
    problem = flowsheets.flash().problem()
    info = solve(densified(problem), initialize=True)
    assert info["status"] == 0 and info["presolve"].blocks.largest == 15
    assert_kkt(problem, info)


def test_units_do_not_matter():
    problem = flowsheets.bed().problem()
    units, columns = (
        2.0 ** np.random.default_rng(0).integers(-20, 20, problem.n),
        problem.jacobianstructure()[1],
    )
    other = Variant(
        problem,
        **{name: getattr(problem, name) / units for name in ("x0", "lb", "ub")},
        constraints=lambda x: problem.constraints(x * units),
        jacobian=lambda x: problem.jacobian(x * units) * units[columns],
        hessian=None,
    )
    nlp = wrap(other, {"nlp_scaling_method": "user-scaling"}, initialize=True)
    nlp.set_problem_scaling(1.0, units, np.ones(problem.m))
    x, info = nlp.solve(other.x0)
    assert info["status"] == 0 and "a ramp" in stage_note(info)
    np.testing.assert_allclose(x * units, solve_checked(problem, initialize=True)["x"], 1e-9, 1e-12)


def test_through_casadi():
    pytest.importorskip("casadi", minversion="3.8", reason="3.7 hides the restoration phase")
    sheet = flowsheets.column()
    lower, upper, start = zip(*sheet.data, strict=True)
    nlp = {"x": casadi.vertcat(*sheet.symbols), "g": casadi.vertcat(*sheet.rows)}
    options = {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": 120}, "print_time": False}
    solver = presolve_tnlp.casadi.nlpsol("column", "ipopt", nlp, options | {"show_eval_warnings": False})
    result = solver(x0=start, lbx=lower, ubx=upper, lbg=0, ubg=0)
    assert solver.stats()["success"] and solver.stats()["iter_count"] <= 20
    assert np.abs(result["g"].full()).max() < 1e-6


def test_the_stages_keep_to_the_deadline():
    problem, calls = flowsheets.column().problem(), []

    def slow(x):
        time.sleep(0.3 * (len(calls) == 60))
        return (calls.append(x), problem.constraints(x))[1]

    info = solve(Variant(problem, constraints=slow), {"max_wall_time": 0.25}, initialize=True)
    assert info["status"] == -5 and len(calls) <= 62


def impossible_flash():
    """The second drum is to give off more heat than it has."""
    sheet = flowsheets.flash(6e5)
    liquid = sheet.symbols[sheet.names.index("drum.liquid")]
    first = SimpleNamespace(amounts=(0.4 * liquid, 0.6 * liquid, 0.0))
    balance(sheet, [first], second := Stream(sheet, "second"), heat=-1e7)
    sheet.defined("later", 7.0, second.temperature**2)
    return sheet.problem()


@pytest.mark.parametrize("options", [{}, {"initialize": True}, {"fallback": True}, {"linear": True}], ids=str)
def test_a_failure_names_its_block_and_keeps_the_blocks_before_it(options):
    needs_ipopt_3_14()
    problem = impossible_flash()
    info = solve(problem, BRIEF, **options)
    report, unsolved = info["presolve"], info["presolve"].blocks.unsolved
    assert info["status"] not in (0, 1) and len(unsolved.rows) == len(unsolved.variables) > 1
    assert all(name.startswith("second.") for name in unsolved.variable_names)
    assert f"block of {len(unsolved.rows)} equations" in str(report).splitlines()[0]
    assert report.to_dict()["blocks"]["unsolved"]["rows"] == unsolved.rows
    np.testing.assert_allclose(info["g"], problem.constraints(info["x"]))
    assert np.abs(info["g"][:27]).max() < 1e-6
    assert unsolved.chain[0] == f"g[{unsolved.rows[0]}] is violated by {abs(info['g'][unsolved.rows[0]]):.6g}"


def test_a_failure_names_the_bound_in_the_way():
    sheet = Sheet()
    known, x, y = sheet.variable("known", 1.0), sheet.variable("x", 1.0, 0.0), sheet.variable("y", 1.0)
    sheet.holds(known**3 - 8, casadi.exp(x) + y**3 - known, y - casadi.exp(x) - 1)
    unsolved = solve(sheet.problem(), initialize=True)["presolve"].blocks.unsolved
    assert unsolved.variable_names == ["x", "y"] and sorted(unsolved.rows) == [1, 2]
    assert "x is at its lower bound, 0" in unsolved.chain


def test_the_libraries_flowsheets(corpus, corpus_folder):
    folder = corpus_folder / "flowsheets" / "cold"
    for row in csv.DictReader((folder / "models.csv").read_text().splitlines()):
        model, words = (
            corpus(f"flowsheets/cold/{row['name']}"),
            (w.split("=") for w in row["ipopt_options"].split()),
        )
        kinds = {"max_iter": int, "nlp_scaling_method": str, "honor_original_bounds": str}
        nlp = wrap(model, {name: kinds.get(name, float)(value) for name, value in words})
        nlp.set_problem_scaling(1.0, *(model.suffixes.get((target, "scaling_factor")) for target in (0, 1)))
        x, info = nlp.solve(model.x0)
        assert info["status"] == 0 and np.abs(model.constraints(x) - model.cl).max() < 1e-4, row["name"]
        if (path := folder / f"{row['name']}.solution.txt.gz").exists():
            assert np.isclose(x, np.loadtxt(path), 1e-2, 1e-6).mean() > 0.99, row["name"]
