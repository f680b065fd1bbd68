"""Infeasible and unbounded problems."""

import json

import casadi
import numpy as np
import pytest
from planted import Lp, planted_lp
from support import (
    INF,
    Nlp,
    Variant,
    densified,
    eq,
    ge,
    is_infeasible_alone,
    le,
    needs_ipopt_3_14,
    solve,
    solve_checked,
)


def three_rows():
    return Lp([0, 0], [[1, 1], [1, -1], [1, 0]], [1, 0, 0.8], [1, 0, 0.8], -INF, INF)


def test_a_contradiction_among_declared_linear_rows_is_proved(engine):
    info = solve(three_rows(), engine=engine)
    report = info["presolve"]
    assert (info["status"], report.iterations, report.infeasibility.proved) == (2, 0, True)
    assert (report.infeasibility.rows, report.infeasibility.variables) == ([0, 1, 2], [])
    assert json.loads(json.dumps(report.to_dict()))["infeasibility"]["rows"] == [0, 1, 2]


def test_from_probing_alone_it_is_named_and_ipopt_gives_the_verdict(engine):
    info = solve(densified(three_rows()), engine=engine)
    found = info["presolve"].infeasibility
    assert (info["status"], found.proved, found.rows) == (2, False, [0, 1, 2])
    assert solve(densified(three_rows()), linear_constraints=[0, 1, 2])["presolve"].infeasibility.proved


def test_the_chain_uses_the_models_names_and_skips_bystanders():
    matrix = [[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, -1, 0], [1, 0, 0, 1]]
    problem = Variant(
        Lp([0] * 4, matrix, [-INF, 9, 0, -9], [3, INF, INF, 99], 0, [9, 9, 9, 4]),
        variable_names=["a", "b", "c", "d"],
        constraint_names=["supply", "demand", "link", "other"],
    )
    report = solve(problem)["presolve"]
    found = report.infeasibility
    assert found.proved and (found.row_names, found.variable_names) == (
        ["supply", "demand", "link"],
        ["a", "d"],
    )
    assert {"supply gives b <= 3", "demand gives c >= 5"} <= set(found.chain)
    assert "infeasible: The rows supply, demand, link and the bounds of a, d cannot all hold." in str(report)


@pytest.mark.parametrize("gap", [1e-9, 1e-7, 1e-5])
def test_a_gap_within_ipopts_tolerances_proves_nothing(gap):
    info = solve(Lp([1, 1], [[1, 1], [1, 1]], [1 + gap, -INF], [INF, 1], 0, 9), fallback=True)
    found = info["presolve"].infeasibility
    assert found is None or not found.proved
    assert gap > 1e-8 or info["status"] == 0


def test_a_contradiction_that_probing_imagined_is_no_verdict():
    problem = Nlp(2, lambda x, y: (x**2 + y**2, [eq(y - casadi.fmax(x - 50, 0)), ge(y, 1), ge(x, 60)]))
    info = solve_checked(problem)
    assert info["x"] == pytest.approx([60, 10], abs=1e-5) and info["presolve"].infeasibility is None


def test_too_many_nonlinear_equalities_become_a_named_contradiction(engine):
    info = solve(
        Nlp(2, lambda x, y: (x, [eq(x**2 + y**2, 1), eq(x * y, 0.1), eq(x**3 - y**3, 5)])), engine=engine
    )
    found = info["presolve"].infeasibility
    assert info["status"] == 2 and not found.proved and 2 in found.rows


def test_every_proof_on_random_problems_convinces_highs():
    proofs = 0
    for seed in range(60):
        problem, _ = planted_lp(seed, badly_scaled=seed % 4 == 0)
        shift = np.random.default_rng(seed).normal(0, 3, problem.m) * (np.arange(problem.m) > 5)
        problem.cl, problem.cu = problem.cl + shift, problem.cu + shift
        found = solve(problem, {"max_iter": 0})["presolve"].infeasibility
        if found and found.proved:
            proofs += 1
            assert is_infeasible_alone(problem, found), seed
    assert proofs >= 30


def test_an_unbounded_direction_is_named(engine):
    problem = Lp([-1, 0, 1], [[1, -2, 0], [1, 0, 1]], [0, 1], [0, INF], 0, INF)
    info = solve(problem, engine=engine)
    found = info["presolve"].unboundedness
    assert (info["status"], found.proved, found.variables) == (4, True, [0, 1])
    assert info["g"] == pytest.approx(problem.constraints(info["x"])) and info["g"][1] >= 1


def test_a_direction_without_a_feasible_point_is_not_unbounded():
    matrix = [[0, 1, 1, 1], [0, 1, -1, 2], [0, 2, 0, 3]]
    info = solve(Lp([-1, 0, 0, 0], matrix, [1, 1, -INF], [INF, INF, 1], -INF, INF))
    assert info["status"] == 2 and info["presolve"].unboundedness is None


def test_an_unbounded_look_from_probing_is_left_to_ipopt():
    needs_ipopt_3_14()
    bounded = Nlp(1, lambda x: (-x + casadi.fmax(x - 500, 0) ** 2, []), [0])
    info = solve_checked(bounded)
    assert info["x"] == pytest.approx([500.5]) and info["presolve"].unboundedness is None
    info = solve(Nlp(2, lambda x, y: (y**2 - x, [le(y - x, 1)]), [0, 0]), fallback=True)
    assert info["status"] == 4 and not info["presolve"].unboundedness.proved


@pytest.mark.parametrize("slope", [2.0, -2.0])
@pytest.mark.parametrize("value", [0.0, 30.0])
def test_an_equality_that_pins_a_variable_outside_its_bounds_is_a_proof(slope, value):
    problem = Nlp(2, lambda x, y: (x + y**2, [eq(slope * (x - value))]), lb=[10, 0], ub=[20, 1])
    info = solve(problem, linear_constraints=[0])
    found = info["presolve"].infeasibility
    assert info["status"] == 2 and info["presolve"].iterations == 0
    assert found.proved and list(found.rows) == [0] and list(found.variables) == [0]
