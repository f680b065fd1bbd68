"""Other plans for a run that stalls."""

import casadi
import numpy as np
import pytest
from support import Nlp, Variant, assert_kkt, eq, solve, solve_checked

from presolve_tnlp.solve.stalls import StallWatch


def chain_of_products(*x):
    """The cheapest plan leaves the longer definitions in place."""
    rows = [eq(x[k] - 0.1 * sum(x[j] * x[j + 1] for j in range(k - 5, k - 1))) for k in range(5, 12)]
    return sum((v - 1) ** 2 for v in x), [*rows, eq(x[12] - x[11] ** 2)]


@pytest.fixture
def always_stalling(monkeypatch):
    monkeypatch.setattr(StallWatch, "_has_stalled", lambda self: len(self._recent) == 2)


def test_when_every_plan_stalls_the_last_runs_to_its_end(request):
    counts, problem = [], Nlp(13, chain_of_products)
    undisturbed = solve_checked(problem)["presolve"]
    request.getfixturevalue("always_stalling")
    report = solve_checked(Variant(problem, intermediate=lambda _, count, *rest: counts.append(count)))[
        "presolve"
    ]
    assert (undisturbed.restarts, report.restarts) == (0, 2)
    assert counts == sorted(counts) and counts[-1] == report.iterations > undisturbed.iterations


def test_the_iteration_limit_covers_all_restarts(always_stalling):
    info = solve(Nlp(13, chain_of_products), {"max_iter": 3}, fallback=True)
    assert (info["status"], info["presolve"].iterations) == (-1, 3)


def test_under_a_limit_the_original_problem_gets_what_is_left(always_stalling, monkeypatch):
    monkeypatch.setattr("presolve_tnlp.solve.policy.EARLY", 0.01)
    problem = Nlp(13, chain_of_products)
    info = solve(problem, {"max_iter": 50}, fallback=True)
    assert info["status"] == 0 and info["presolve"].fallback == "the reduced solve stalled"
    assert_kkt(problem, info)


@pytest.mark.parametrize(("ipopt", "falls_back"), [({"max_iter": 55}, True), ({}, False)])
def test_a_slow_run_leaves_most_of_a_limit_to_the_original(ipopt, falls_back):
    # Newton's method gains only a small factor per step on the reduced objective, a high power.
    problem = Nlp(2, lambda x, y: (y**2, [eq(y - x**10)]), x0=[90, 90.0**10])
    report = solve(problem, ipopt | {"nlp_scaling_method": "none"}, fallback=True)["presolve"]
    assert ("too little headway" in str(report.fallback)) == falls_back


def test_a_named_strategy_is_not_restarted(always_stalling):
    assert solve_checked(Nlp(13, chain_of_products), aggregation="d2")["presolve"].restarts == 0


def test_a_real_stall_brings_in_the_rules_which_solve_what_plain_ipopt_does_not():
    def ripples(*v):
        x, y, z = (np.array(part) for part in np.split(np.array(v), 3))
        rows = [eq(y[k] - casadi.sin(8 * x[k])) for k in range(20)]
        rows += [eq(z[k] - y[k] * casadi.sin(8 * y[k] / 9) - y[k - 1]) for k in range(20)]
        return sum((x - 1 - np.arange(20) / 20) ** 2 + 1e3 * z**2), rows

    problem, limit = (
        Nlp(60, ripples, x0=np.append(np.linspace(-2, 2, 20), np.full(40, 50))),
        {"max_iter": 200},
    )
    assert solve(problem, limit, enabled=False)["status"] == -1
    report = solve_checked(problem, limit)["presolve"]
    assert "stalled" in " ".join(report.notes) and report.n_reduced == 20


def test_the_moving_bed_converges_more_often_than_under_plain_ipopt(corpus):
    hard = ("t1000_f650", "t1000_f700", "t1300_f650", "t1400_f550", "t1400_f600", "t1400_f650")
    solved = 0
    for name in hard:
        model = corpus(f"sweep/mb_{name}")
        info = solve(model, {"max_iter": 250})
        if info["status"] == 0:
            assert_kkt(model, info)
            solved += 1
    # Which ones succeed depends on rounding. Plain Ipopt solves only the first.
    assert solved >= 3
