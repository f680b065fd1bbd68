"""The check on the original problem, the fallback, and limits that cover the whole call."""

import casadi
import numpy as np
import pytest
from planted import planted_nlp
from support import INF, Nlp, Variant, assert_kkt, densified, eq, le, solve, solve_checked, wrap

from presolve_tnlp.nlp.watch import Watch


def kinked(row):
    """The kink at x = 100 lies beyond every probe point, and before the solution."""
    return Nlp(2, lambda x, y: ((x - 300) ** 2 + (y - 1) ** 2, [eq(row(x, y))]), x0=[1, 1])


KINKS = [
    lambda x, y: y - casadi.fmin(x, 100),
    lambda x, y: y - 0.01 * casadi.fmax(x - 100, 0) ** 2,
    lambda x, y: y - x - 5 * (x > 100),
]


@pytest.fixture
def unwatched(monkeypatch):
    monkeypatch.setattr(Watch, "check_rows", lambda *_: None)


@pytest.mark.parametrize("form", [lambda problem: problem, densified])
@pytest.mark.parametrize("row", KINKS)
def test_a_kink_that_probing_missed_leads_to_a_new_plan(row, form, engine):
    problem = kinked(row)
    info = solve(form(problem), engine=engine)
    assert info["status"] == 0 and "changed in the solve" in info["presolve"].notes[0]
    assert_kkt(problem, info)


@pytest.mark.parametrize("step", [casadi.floor, casadi.sign, casadi.fabs])
def test_steps_near_the_start_are_not_linear(step):
    problem = Nlp(2, lambda x, y: ((x + 2.5) ** 2 + 1e-3 * y**2, [eq(y - step(x))]), x0=[1, 1])
    assert not solve_checked(problem)["presolve"].notes


def test_curvature_that_probing_missed_leads_to_a_new_plan():
    def build(*x):
        smooth = sum((v - 300) ** 2 for v in x)
        return smooth + casadi.fmax(x[2] + x[3] - 200, 0) ** 2, [eq(x[0] - x[1])]

    problem = Nlp(24, build)
    info = solve(densified(problem), symmetry=False)
    assert "the Hessian" in info["presolve"].notes[0] and info["status"] == 0
    assert_kkt(problem, info)


def test_without_the_fallback_a_failed_check_is_a_failure(unwatched, engine):
    info = solve(kinked(KINKS[0]), engine=engine)
    assert info["status"] < 0 and b"failed the check" in info["status_msg"]
    assert info["presolve"].kkt_error > 1 and info["presolve"].fallback is None


def test_a_failed_check_is_finished_on_the_original(unwatched, engine):
    base, counts = kinked(KINKS[0]), []
    problem = Variant(base, intermediate=lambda _mode, count, *_: counts.append(count))
    info = solve_checked(problem, fallback=True, engine=engine)
    assert "failed the check" in info["presolve"].fallback
    assert counts == sorted(counts) and counts[-1] == info["presolve"].iterations


def test_a_failed_reduced_solve_starts_again_from_the_users_point(engine):
    # The block picks x = -1, which leaves y without a value; plain Ipopt follows y to the other root.
    problem = Nlp(
        3,
        lambda x, y, u: ((u - 1) ** 2 + y**2, [eq(x**2, 1), le(y**2 + u**2 - x, 0.5)]),
        x0=[-0.01, 1, 1],
    )
    plain = solve(problem, enabled=False, engine=engine)
    assert solve(problem, engine=engine)["status"] == 2
    info = solve(problem, fallback=True, engine=engine)
    assert "the reduced solve failed" in info["presolve"].fallback
    assert (info["status"], info["x"].tolist()) == (plain["status"], plain["x"].tolist())
    assert info["presolve"].iterations > plain["presolve"].iterations


def test_a_fault_inside_presolve_loses_no_problem(monkeypatch):
    monkeypatch.setattr("presolve_tnlp.nlp.assembly.Evaluator", lambda plan: 1 / 0)
    problem = planted_nlp(0)[0]
    assert "ZeroDivisionError" in solve_checked(problem, fallback=True)["presolve"].fallback


@pytest.mark.parametrize("limit", [0, 1, 2, 3])
def test_the_iteration_limit_covers_all_runs(limit, unwatched, engine):
    problem = Nlp(2, lambda x, y: ((x - 300) ** 2 + (y - 1) ** 4, [eq(KINKS[0](x, y))]), x0=[1, 1])
    reduced = solve(problem, engine=engine)["presolve"].iterations
    for max_iter in (limit, reduced + limit):
        info = solve(Variant(problem), {"max_iter": max_iter}, fallback=True, engine=engine)
        assert info["presolve"].iterations <= max_iter
        assert info["status"] == -1 or info["presolve"].kkt_error <= 1e-8


@pytest.mark.parametrize(("option", "status"), [("max_wall_time", -5), ("max_cpu_time", -4)])
def test_a_time_limit_is_final(option, status, engine):
    info = solve(planted_nlp(1)[0], {option: 1e-7}, fallback=True, engine=engine)
    assert info["status"] == status and info["presolve"].fallback is None


def test_a_users_stop_is_final(engine):
    problem = Variant(planted_nlp(1)[0], intermediate=lambda _mode, count, *_: count < 2)
    info = solve(problem, fallback=True, engine=engine)
    assert (info["status"], info["presolve"].iterations, info["presolve"].fallback) == (5, 2, None)
    assert info["obj_val"] == problem.objective(info["x"])


def test_the_options_file_counts(tmp_path, monkeypatch, engine):
    monkeypatch.chdir(tmp_path)
    text = "# maximise\nobj_scaling_factor -1\nbound_relax_factor 1d-6  # loose\nmax_iter 50\n"
    (tmp_path / "ipopt.opt").write_text(text)
    problem = Nlp(2, lambda x, y: (y - x**2, [eq(y - 100 * x)]), ub=[INF, 1])
    info = solve(problem, engine=engine)
    assert info["status"] == 0 and info["presolve"].n_reduced == 1
    assert info["x"] == pytest.approx(solve(problem, enabled=False)["x"], abs=1e-8)
    assert (tmp_path / "ipopt.opt").read_text() == text


def test_a_steep_reduced_objective_is_still_solved_to_the_users_tolerance():
    problem = Nlp(2, lambda x, y: (x**2 + y, [eq(y - 1e4 * x)]), [1, -INF], x0=[2, 1])
    info = solve_checked(problem, keep_variables=[0])
    assert info["presolve"].n_reduced == 1 and info["presolve"].kkt_error <= 1e-8


@pytest.mark.parametrize("key", ["x", "mult_g", "mult_x_L", "mult_x_U"])
def test_the_kkt_error_notices_each_kind_of_damage(key):
    problem = planted_nlp(2)[0]
    info = solve_checked(problem, enabled=False)
    reduction = wrap(problem, enabled=False).presolve(problem.x0)
    reduction.postsolve(info["x"], info)
    assert reduction.report.kkt_error <= 1e-8
    damaged = info | {key: info[key] + 1e-2}
    assert reduction.postsolve(damaged["x"], damaged)[1]["status"] < 0
    assert reduction.report.kkt_error > 1e-3


def test_the_kkt_error_notices_a_multiplier_on_an_inactive_side():
    problem = Nlp(1, lambda x: (x, [(0, x, 1)]))
    reduction = wrap(problem, enabled=False).presolve([0.5])
    reduction.postsolve([1.0], mult_g=np.array([-1.0]))
    assert reduction.report.kkt_error > 0.5
