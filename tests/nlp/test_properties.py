"""Random problems with planted solutions, under every strategy."""

import numpy as np
import pytest
from planted import planted_nlp
from support import Variant, assert_derivatives, assert_kkt, densified, solve, solve_checked, wrap

STRATEGIES = ["auto", "none", "ld1", "ecd2", "ld2", "d2", "gr", "lm"]


@pytest.mark.parametrize("aggregation", STRATEGIES)
@pytest.mark.parametrize("seed", range(12))
def test_the_planted_solution_comes_back(seed, aggregation):
    problem, solution = planted_nlp(seed)
    info = solve_checked(problem, aggregation=aggregation, auxiliary=seed % 2 == 0)
    assert info["x"] == pytest.approx(solution, abs=1e-4)


@pytest.mark.parametrize("aggregation", ["auto", "d2", "gr", "lm"])
@pytest.mark.parametrize("seed", range(100, 106))
def test_reduced_derivatives_match_finite_differences(seed, aggregation):
    problem, _ = planted_nlp(seed)
    reduced = wrap(problem, aggregation=aggregation).presolve(problem.x0).problem
    assert 0 < reduced.n < problem.n
    assert_derivatives(reduced, reduced.x0 + 0.01)


def with_duplicates(problem):
    """Every entry split in two, in reverse order."""

    def twice(structure):
        return [np.tile(part, 2)[::-1] for part in structure]

    def split(values):
        return np.concatenate([0.25 * values, 0.75 * values])[::-1]

    return Variant(
        problem,
        jacobianstructure=lambda: twice(problem.jacobianstructure()),
        jacobian=lambda x: split(problem.jacobian(x)),
        hessianstructure=lambda: twice(problem.hessianstructure()),
        hessian=lambda *arguments: split(problem.hessian(*arguments)),
    )


def unruly(problem):
    """Callbacks that return lists or one shared buffer, and scribble on their argument."""
    buffer = np.zeros(problem.m)

    def constraints(x):
        buffer[:] = problem.constraints(x)
        x[:] = np.nan
        return buffer

    def gradient(x):
        values = problem.gradient(x).tolist()
        buffer[:] = x[:] = np.nan
        return values

    return Variant(
        problem, constraints=constraints, gradient=gradient, objective=lambda x: [problem.objective(x)]
    )


def without_hessian(problem):
    return Variant(problem, hessian=None, hessianstructure=None)


@pytest.mark.parametrize("form", [densified, with_duplicates, unruly, without_hessian])
@pytest.mark.parametrize("seed", range(200, 204))
def test_every_form_of_callbacks_gives_the_same_reduction(seed, form, engine):
    problem, solution = planted_nlp(seed, n=24)
    info = solve(form(problem), engine=engine, aggregation="lm")
    assert info["status"] in ((0, 1) if form is without_hessian else (0,))
    assert_kkt(problem, info, 1e-5)
    assert info["x"] == pytest.approx(solution, abs=1e-4)
    assert info["presolve"].n_reduced == solve(problem, aggregation="lm")["presolve"].n_reduced < problem.n


@pytest.mark.parametrize("seed", range(300, 306))
def test_maximising_the_negative_negates_the_multipliers(seed, engine):
    problem, _ = planted_nlp(seed)
    negated = Variant(
        problem,
        objective=lambda x: -problem.objective(x),
        gradient=lambda x: -problem.gradient(x),
        hessian=lambda x, lagrange, factor: problem.hessian(x, lagrange, -factor),
    )
    low = solve_checked(problem, engine=engine, aggregation="lm")
    high = solve(negated, {"obj_scaling_factor": -1.0}, engine=engine, aggregation="lm")
    assert high["status"] == 0
    for key in ("obj_val", "mult_g", "mult_x_L", "mult_x_U"):
        assert -high[key] == pytest.approx(low[key], abs=1e-5)


@pytest.mark.parametrize("seed", range(400, 406))
def test_user_scaling_changes_no_answer(seed, engine):
    problem, solution = planted_nlp(seed)
    random = np.random.default_rng(seed)
    nlp = wrap(problem, {"nlp_scaling_method": "user-scaling"}, engine=engine, aggregation="lm")
    nlp.set_problem_scaling(
        7.0, 10 ** random.uniform(-1, 1, problem.n), 10 ** random.uniform(-1, 1, problem.m)
    )
    x, info = nlp.solve(problem.x0)
    assert info["status"] == 0 and x == pytest.approx(solution, abs=1e-4)
    assert_kkt(problem, info)


@pytest.mark.parametrize("aggregation", ["auto", "lm"])
@pytest.mark.parametrize("seed", range(500, 506))
def test_a_warm_start_at_the_solution_is_recognised(seed, aggregation, engine):
    problem, _ = planted_nlp(seed)
    cold = solve_checked(problem, engine=engine, aggregation=aggregation)
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options = {f"warm_start_{name}": 1e-10 for name in pushes} | {
        "warm_start_init_point": "yes",
        "mu_init": 1e-9,
    }
    nlp = wrap(problem, options, engine=engine, aggregation=aggregation)
    _, warm = nlp.solve(cold["x"], lagrange=cold["mult_g"], zl=cold["mult_x_L"], zu=cold["mult_x_U"])
    assert warm["status"] == 0 and warm["presolve"].iterations <= 2 < cold["presolve"].iterations
    assert_kkt(problem, warm)


@pytest.mark.parametrize("seed", range(600, 606))
def test_kept_variables_and_rows_survive(seed):
    problem, solution = planted_nlp(seed)
    everything = solve_checked(problem, keep_variables=range(problem.n), keep_constraints=range(problem.m))
    assert (everything["presolve"].n_reduced, everything["presolve"].m_reduced) == (problem.n, problem.m)
    kept = np.random.default_rng(seed).choice(problem.n, 9, replace=False)
    info = solve_checked(problem, keep_variables=kept, aggregation="lm")
    assert info["presolve"].n_reduced >= 9 and info["x"] == pytest.approx(solution, abs=1e-4)
