"""Runs on the original problem by CasADi's own solver, with and without a watch for stalls."""

import casadi
import casadi_models
import mpc
import numpy as np
import pytest

import presolve_tnlp
from presolve_tnlp.casadi import nlpsol
from presolve_tnlp.casadi.native import CasadiHost
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.solve.attempt import Goal
from presolve_tnlp.solve.stalls import StallWatch

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "show_eval_warnings": False}
N = 40


def chain(seed):
    """A random nonconvex chain with steep rows, so that Ipopt scales them."""
    random, x, p = np.random.default_rng(seed), casadi.SX.sym("x", N), casadi.SX.sym("p")
    steep = 10.0 ** random.integers(0, 4, N // 2 - 1)
    g = steep * (x[2::2] - 0.5 * x[:-2:2] - casadi.sin(x[1:-1:2]) - 0.1 * p)
    f = 300 * casadi.sumsqr(x - random.normal(size=N)) + p * x[0] * x[1]
    return {"x": x, "p": p, "f": f, "g": casadi.vertcat(x[0] - p, g)}


def calls(seed):
    random = np.random.default_rng(seed)
    for k in range(4):
        lower, upper = np.full(N, -2.0), np.full(N, 2.0)
        lower[5] = upper[5] = 0.1 * (k // 2)
        yield {
            "x0": random.normal(0, 3, N),
            "p": random.normal(0, 0.5),
            "lbx": lower,
            "ubx": upper,
            "lbg": 0,
            "ubg": 0,
        }


def everything(solver, inputs):
    result, stats = solver(**inputs), solver.stats()
    report = {key: value for key, value in stats["presolve"].to_dict().items() if "seconds" not in key}
    del report["plan"]
    return (
        {key: value.nonzeros() for key, value in result.items()},
        stats["return_status"],
        stats["iterations"],
        report,
    )


@pytest.mark.parametrize(
    "opts",
    [{}, {"ipopt.max_iter": 4}, {"ipopt.max_wall_time": 1e3}, {"ipopt.linear_solver": "mumps"}],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_a_used_solver_gives_what_a_fresh_one_gives(seed, opts):
    def make():
        return nlpsol("s", "ipopt", chain(seed), QUIET | opts | {"presolve.fallback": False})

    used = make()
    for inputs in calls(seed):
        assert everything(used, inputs) == everything(make(), inputs)


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_end_where_plain_ipopt_ends(seed):
    ours = nlpsol("s", "ipopt", chain(seed), QUIET | {"presolve.fallback": False})
    theirs = casadi.nlpsol("s", "ipopt", chain(seed), QUIET)
    for inputs in calls(seed):
        found, expected = ours(**inputs), theirs(**inputs)
        assert ours.stats()["success"] and ours.stats()["presolve"].linear_solver == "builtin"
        for key, value in expected.items():
            np.testing.assert_allclose(found[key], value, rtol=1e-5, atol=1e-5)


def test_a_success_that_fails_the_check_is_none():
    """Ipopt drops the second row as dependent, and calls the rest solved."""
    x = casadi.SX.sym("x", 60)
    nlp = {"x": x, "f": casadi.sumsqr(x), "g": casadi.vertcat(casadi.sum1(x), casadi.sum1(x))}
    solver = nlpsol("s", "ipopt", nlp, QUIET | {"ipopt.dependency_detector": "mumps"})
    solver(lbg=[1, 2], ubg=[1, 2])
    assert not solver.stats()["success"]


def test_the_rules_come_in_after_a_failure_and_prove_it():
    solver = nlpsol("s", "ipopt", chain(0), QUIET)
    result, stats = solver(p=5, lbx=-2, ubx=2, lbg=0, ubg=0), solver.stats()
    assert stats["return_status"] == "Infeasible_Problem_Detected" and stats["presolve"].infeasibility.proved
    assert np.abs(result["g"][1:]).max() < 1e-3


@pytest.mark.parametrize("start", [1.5, 0.0])
def test_simple_rows_stay_when_the_other_rows_fail_at_zero(start):
    x = casadi.MX.sym("x", 2)
    stiffness = casadi.blockcat([[2 * x[0], -x[0]], [-x[0], x[0] + x[1]]])
    g = casadi.vertcat(2 * x[0] - 1, casadi.solve(stiffness, casadi.DM([0, 1]))[1], x[1])
    opts = QUIET | {"detect_simple_bounds": True, "presolve.fallback": False}
    solver = nlpsol("s", "ipopt", {"x": x, "f": casadi.sumsqr(x - 5), "g": g}, opts)
    found = solver(x0=start, lbg=[1, -10, 1], ubg=[3, 10, 2])
    assert solver.stats()["success"] and found["x"].nonzeros() == pytest.approx([2, 2])


def test_a_fault_of_our_kkt_solver_leads_to_the_fallback(monkeypatch):
    monkeypatch.setattr(SparseSolver, "factorise", lambda *_: 1 / 0)
    solver = nlpsol("s", "ipopt", chain(0), QUIET)
    solver(**next(calls(0)))
    report = solver.stats()["presolve"]
    assert solver.stats()["success"] and report.linear_solver == "mumps" and "ZeroDivision" in str(report)


def test_a_watched_run_that_stalls_gives_way_to_the_rules(monkeypatch):
    monkeypatch.setattr(CasadiHost, "sizes", CasadiHost.sizes._replace(least_watched=0))
    monkeypatch.setattr("presolve_tnlp.solve.situation.SLIGHT_SHARE", 0.0)
    monkeypatch.setattr(
        StallWatch,
        "_has_stalled",
        lambda self: self._attempt.goal is Goal.ORIGINAL and len(self._recent) == 3,
    )
    monkeypatch.setattr("presolve_tnlp.solve.runner.SLIGHT_SHARE", 0.0)
    solver = nlpsol(
        "s",
        "ipopt",
        chain(0),
        QUIET
        | {
            "presolve.fallback": False,
            "ipopt.mu_linear_decrease_factor": 0.9,
            "ipopt.mu_superlinear_decrease_power": 1.1,
        },
    )
    solver(**next(calls(0)))
    stats = solver.stats()
    assert stats["success"] and stats["presolve"].n_reduced < N and "stalled" in str(stats["presolve"])
    assert len(stats["iterations"]["obj"]) == stats["iter_count"] + 2


@pytest.mark.parametrize(
    "work",
    [
        lambda host: casadi_models.pendulum_loop(1, 33, host, is_warm=True),
        lambda host: casadi_models.reactor_loop(1, 13, host, is_warm=False),
        casadi_models.tiny_opti,
        lambda host: casadi_models.race_car(host, 20),
        lambda host: casadi_models.multiple_shooting(host, 20),
        lambda host: casadi_models.direct_collocation(host, 10),
    ],
)
def test_the_benchmark_models_agree_with_casadi(work):
    with presolve_tnlp.patch(fallback=False):
        found = work(casadi)
    np.testing.assert_allclose(found, work(casadi), rtol=1e-5, atol=1e-7)


def test_a_short_horizon_goes_straight_to_casadis_solver():
    nlp, bounds = mpc.controller(tanks=1, horizon=2)
    solver = nlpsol("s", "ipopt", nlp, QUIET)
    solver(p=[0.8, 0.1], **bounds)
    assert solver.stats()["success"] and not solver.stats()["presolve"].rules


def test_the_first_run_follows_the_limits_of_each_call():
    """An equality makes a tiny problem one to reduce, whatever the calls before it had."""
    x = casadi.SX.sym("x", 2)
    options = {"print_time": False, "ipopt.print_level": 0, "presolve": {"fallback": False}}
    solver = nlpsol("solver", "ipopt", {"x": x, "f": casadi.sumsqr(x), "g": x[0] - 2 * x[1]}, options)
    for upper, variables in [(9, 2), (1, 1), (8, 2), (1, 1)]:
        solver(lbg=1, ubg=upper)
        assert solver.stats()["presolve"].n_reduced == variables
