"""The strategies, and the traps of substitution."""

import math

import casadi
import numpy as np
import pytest
from support import INF, Nlp, Variant, eq, le, sizes, solve, solve_checked, wrap


def one_row_per_strategy():
    def build(u, v, fixed, shifted, scaled, squared, product):
        rows = [
            eq(fixed, 2),
            eq(shifted - u, 4),
            eq(scaled - 2 * v, 3),
            eq(squared - u**2),
            eq(product - u * v),
        ]
        return sum((x - 1) ** 2 for x in (u, v, fixed, shifted, scaled, squared, product)), rows

    return Nlp(7, build)


@pytest.mark.parametrize(
    ("aggregation", "removed"), [("none", 0), ("ld1", 1), ("ecd2", 2), ("ld2", 3), ("d2", 4), ("auto", 5)]
)
def test_each_strategy_takes_its_own_rows(aggregation, removed):
    problem = one_row_per_strategy()
    info = solve_checked(problem, auxiliary=False, linear=False, aggregation=aggregation)
    assert sizes(info) == (7 - removed, 5 - removed)
    assert info["x"] == pytest.approx(solve(problem, enabled=False)["x"], abs=1e-6)


def test_lm_lies_between_its_bounds():
    problem = Nlp(
        3, lambda x, y, u: ((u - 1) ** 2 + x**2, [eq(x - 0.1 * y**2 - u**2), eq(y - 0.1 * x**2, 1)])
    )
    report = solve_checked(problem, aggregation="lm")["presolve"]
    assert report.matching_bounds == (1, 2) and report.n_reduced == 2


def test_the_bound_of_a_nonlinear_definition_gets_its_multiplier(engine):
    problem = Nlp(2, lambda x, y: ((x - 3) ** 2, [eq(y - x**2)]), ub=[INF, 4], x0=[1, 1])
    info = solve_checked(problem, aggregation="d2", engine=engine)
    assert sizes(info) == (1, 1)
    assert [*info["x"], *info["mult_g"], *info["mult_x_U"]] == pytest.approx([2, 4, -0.5, 0, 0.5], abs=1e-6)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("kept", [0, 1])
def test_a_moved_bound_is_relaxed_as_the_original_would_be(factor, kept):
    problem = Nlp(2, lambda x, y: (x + (y / factor) ** 2, [eq(y - factor * x)]), [-INF, 0])
    info = solve_checked(problem, keep_variables=[kept])
    assert sizes(info) == (1, 0) and info["x"][1] >= -1.001e-8


def test_a_cancelled_pivot_is_not_used():
    problem = Nlp(
        3, lambda x, y, u: ((x - 2) ** 2 + (u - 3) ** 2, [eq(x - y / 3), eq(0.3 * x - 0.1 * y + u**2, 4)])
    )
    assert solve_checked(problem, auxiliary=False)["x"] == pytest.approx([2, 6, 2], abs=1e-6)


def test_a_guarding_bound_that_became_a_row_makes_ipopt_step_back(engine):
    smooth = Nlp(
        3,
        lambda x, y, v: (20 * v - casadi.log(v) + x**2 + y**2, [eq(v - x - y)]),
        [-INF, -INF, 1e-9],
        x0=[1, 1, 2],
    )
    problem = Variant(smooth, objective=lambda x: smooth.objective(x) + 0 * math.log(x[2]))
    info = solve_checked(problem, {"mu_init": 1e-6}, aggregation="lm", keep_variables=[0, 1], engine=engine)
    assert sizes(info) == (2, 1) and info["x"][2] == pytest.approx(math.sqrt(101) - 10, abs=1e-6)


def test_a_variable_stays_if_its_definition_spoils_the_start():
    problem = Nlp(
        4,
        lambda x, v, a, b: ((x - 3) ** 2 + v - casadi.log(v) + a**2, [eq(v - x**3, -1), eq(a - b)]),
        x0=[0, 0.2, 0, 0],
    )
    info = solve_checked(problem)
    assert sizes(info) == (3, 1) and "spoils the start" in info["presolve"].notes[0]


@pytest.mark.parametrize("kept", [0, 1])
def test_an_alias_inherits_the_start_that_somebody_chose(kept):
    problem = Nlp(2, lambda x, y: ((x**2 - 4) ** 2, [eq(x - y)]), x0=[0, -3])
    assert wrap(problem, keep_variables=[kept]).presolve(problem.x0).problem.x0 == pytest.approx([-3])


def test_auto_cuts_long_nonlinear_chains():
    def chain(*x):
        return casadi.sumsqr(casadi.vertcat(*x) - 0.5), [eq(x[k + 1] - casadi.cos(x[k])) for k in range(119)]

    report = solve_checked(Nlp(120, chain), aggregation="auto")["presolve"]
    assert 0 < report.levels <= 5 and report.n_reduced <= 30


def test_auto_leaves_a_problem_alone_when_nothing_is_to_gain():
    matrix = np.random.default_rng(0).uniform(1, 2, (6, 20))

    def build(*x):
        v = casadi.vertcat(*x)
        return casadi.sumsqr(v), [
            *(eq(row, 1) for row in casadi.vertsplit(matrix @ v)),
            le(casadi.sumsqr(v), 9),
        ]

    problem = Nlp(20, build)
    ours, plain = solve_checked(problem, kkt_solver="ipopt"), solve(problem, enabled=False)
    assert sizes(ours) == (20, 7) and ours["x"].tolist() == plain["x"].tolist()


def test_a_plan_that_is_too_dense_gives_way_to_a_gentler_one(monkeypatch):
    monkeypatch.setattr("presolve_tnlp.nlp.chain_rule.MAX_TERMS", 1)
    report = solve_checked(one_row_per_strategy(), aggregation="lm")["presolve"]
    assert report.levels == 0 and report.n_reduced == 4 and "too dense" in report.notes[0]
