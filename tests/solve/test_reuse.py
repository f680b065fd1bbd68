"""A plan serves the next solve only while it gives the answer that a new one would."""

import numpy as np
import pytest
from planted import planted_lp, planted_nlp
from support import INF, Nlp, Variant, assert_kkt, eq, solve, wrap


def test_fixing_and_freeing_a_variable_between_solves(engine):
    nlp = wrap(Nlp(2, lambda x, y: (x**2 + y**2, [eq(x + y, 2)])), engine=engine)
    for low, high, expected, plan in (
        (-INF, INF, [1, 1, -2, 0], "new"),
        (3, 3, [3, -1, 2, 8], "new"),
        (4, 4, [4, -2, 4, 12], "refreshed"),
        (-INF, INF, [1, 1, -2, 0], "new"),
    ):
        nlp.set_bounds(lb=[low, -INF], ub=[high, INF])
        x, info = nlp.solve(np.zeros(2))
        assert [*x, *info["mult_g"], info["mult_x_L"][0]] == pytest.approx(expected)
        assert info["presolve"].plan == plan


def test_bad_new_bounds_leave_the_old_ones():
    nlp = wrap(Nlp(1, lambda x: (x**2, []), [1], [2]))
    with pytest.raises(ValueError, match="cross"):
        nlp.set_bounds(lb=[3])
    with pytest.raises(TypeError, match="'lower'"):
        nlp.set_bounds(lower=[3])
    assert nlp.solve([0])[0] == pytest.approx([1])


def refreshes_under_random_changes(seed, aggregation):
    base, random = planted_nlp(seed)[0], np.random.default_rng(seed)
    shift, factor = np.zeros(base.m), np.ones(base.m)
    problem = Variant(
        base,
        constraints=lambda x: factor * base.constraints(x) + shift,
        jacobian=lambda x: factor[base.jacobianstructure()[0]] * base.jacobian(x),
        hessian=lambda x, lagrange, weight: base.hessian(x, factor * lagrange, weight),
    )
    nlp, plans = wrap(problem, aggregation=aggregation), []
    for step in range(6):
        shift[:] = random.uniform(-0.02, 0.02, base.m)
        factor[random.integers(base.m)] *= 1.01 if step > 3 else 1.0
        problem.lb, problem.ub = base.lb - random.uniform(0.3, 0.4), base.ub + random.uniform(0.3, 0.4)
        nlp.set_bounds(lb=problem.lb, ub=problem.ub)
        x, info = nlp.solve(base.x0)
        assert info["status"] == 0 and x == pytest.approx(solve(problem, enabled=False)["x"], abs=1e-4)
        assert_kkt(problem, info)
        plans.append(info["presolve"].plan)
    assert plans[0] == "new"
    return plans.count("refreshed")


@pytest.mark.parametrize("aggregation", ["auto", "lm"])
def test_random_changes_of_bounds_and_hidden_parameters(aggregation):
    assert sum(refreshes_under_random_changes(seed, aggregation) for seed in range(10)) >= 15


@pytest.mark.parametrize("seed", range(6))
def test_rules_that_read_the_numbers_are_reused_only_for_the_same_numbers(seed):
    problem, optimum = planted_lp(seed)
    nlp = wrap(problem)
    infos = [nlp.solve(problem.x0 + start)[1] for start in (0, 1)]
    problem.cost = 2 * problem.cost
    infos.append(nlp.solve(problem.x0)[1])
    assert [info["presolve"].plan for info in infos] == ["new", "reused", "new"]
    assert [info["obj_val"] for info in infos] == pytest.approx([optimum, optimum, 2 * optimum], abs=1e-4)


def test_a_new_start_finds_its_own_root():
    nlp = wrap(Nlp(2, lambda x, u: ((u - x) ** 2, [eq(x**2, 4)])))
    assert [nlp.solve([start, 0])[0][1] for start in (1, -1, 3)] == pytest.approx([2, -2, 2])
    assert nlp.diagnostics.plan == "refreshed"


def test_the_pivot_of_a_definition_may_change_until_it_vanishes():
    base, pivot = Nlp(2, lambda x, v: ((x - 1) ** 2 + (v - 3) ** 2, [eq(v - x**3 - x)])), [1.0]
    problem = Variant(
        base,
        constraints=lambda x: base.constraints(x) + (pivot[0] - 1) * x[1],
        jacobian=lambda x: base.jacobian(x) * [1, pivot[0]],
    )
    nlp = wrap(problem)
    for pivot[0], plan in ((1.0, "new"), (2.5, "refreshed"), (0.0, "new")):
        info = nlp.solve(base.x0)[1]
        assert_kkt(problem, info)
        assert (info["status"], info["presolve"].plan) == (0, plan)


def test_a_coefficient_that_follows_a_fixed_variable_needs_a_new_plan():
    def build(gain, *x):
        return sum((v - 1) ** 2 for v in x), [
            eq(x[1] - gain * x[0]),
            *(eq(x[k + 1] - x[k], 1) for k in range(1, 29)),
        ]

    problem = Nlp(31, build)
    nlp, plans = wrap(problem, linear=True), []
    for gain in (1.0, 2.0, 2.0):
        problem.lb[0] = problem.ub[0] = gain
        nlp.set_bounds(lb=problem.lb, ub=problem.ub)
        info = nlp.solve(problem.x0)[1]
        assert_kkt(problem, info)
        plans.append(info["presolve"].plan)
    assert plans == ["new", "new", "refreshed"]
