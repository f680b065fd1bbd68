"""Ipopt on the degrees of freedom alone."""

import numpy as np
import power_flow
import pytest
from contenders import bare
from distillation import Distillation
from planted import planted_nlp
from support import (
    INF,
    Nlp,
    Variant,
    assert_derivatives,
    assert_kkt,
    eq,
    le,
    sizes,
    solve,
    solve_checked,
    wrap,
)

from presolve_tnlp.analysis.condensed import CondensedKkt
from presolve_tnlp.numerics.basis import StateFactors, improve_states, match_states
from presolve_tnlp.numerics.csr import Csr

BARE = {"reduced_space": True, "auxiliary": False, "linear": False, "aggregation": "none"}


def cubic(**bounds):
    return Nlp(
        3,
        lambda x, y, u: ((x - 2) ** 2 + y**2 + 0.1 * u**2, [eq(x**3 + x - u), eq(y**3 + y - x * u)]),
        **bounds,
    )


@pytest.mark.parametrize("options", [BARE, {"reduced_space": True}], ids=["alone", "after the rules"])
@pytest.mark.parametrize("seed", range(8))
def test_planted_solutions_and_derivatives(seed, options, engine):
    problem, solution = planted_nlp(seed)
    info = solve_checked(problem, engine=engine, **options)
    assert info["x"] == pytest.approx(solution, abs=1e-4)
    assert info["presolve"].n_reduced <= problem.n - (problem.cl == problem.cu).sum()
    reduced = wrap(problem, **options).presolve(problem.x0).problem
    assert_derivatives(reduced, reduced.x0 + 0.01, 1e-4)


@pytest.mark.parametrize("named", [{"controls": [2]}, {"states": [0, 1]}, {"controls": [0]}])
def test_named_controls_and_a_bound_on_a_state(named):
    problem = cubic(ub=[INF, 0.5, INF], x0=[0.5, 0.2, 0.6])
    info = solve_checked(problem, reduced_space=True, **named)
    assert sizes(info) == (1, 1) and info["mult_x_U"][1] > 0.1
    control = named.get("controls", [2])[0]
    start = wrap(problem, reduced_space=True, **named).presolve(problem.x0).problem.x0
    assert start == pytest.approx([problem.x0[control]], abs=0.02)


def test_equalities_beyond_the_named_states_stay_rows():
    assert sizes(solve_checked(cubic(), states=[0], **BARE)) == (2, 1)


def test_maximising_and_warm_starts():
    base = cubic(ub=[INF, 0.5, INF])
    problem = Variant(
        base,
        objective=lambda x: -base.objective(x),
        gradient=lambda x: -base.gradient(x),
        hessian=lambda x, lagrange, factor: base.hessian(x, lagrange, -factor),
    )
    options = {"obj_scaling_factor": -1.0}
    cold = solve(problem, options, controls=[2], **BARE)
    assert_kkt(problem, cold, sense=-1)
    options |= {"warm_start_init_point": "yes", "mu_init": 1e-9, "warm_start_slack_bound_push": 1e-9}
    warm = wrap(problem, options, controls=[2], **BARE).solve(
        cold["x"], cold["mult_g"], cold["mult_x_L"], cold["mult_x_U"]
    )
    assert warm[1]["status"] == 0 and warm[1]["presolve"].iterations <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reduced_space": True, "states": [0, 1, 2]}, None),
        ({"reduced_space": True, "controls": [2], "states": [0]}, "not both"),
        ({"controls": [2]}, "without reduced_space=True"),
        ({"reduced_space": True, "controls": [3]}, "controls: index 3"),
    ],
)
def test_a_bad_choice_is_refused(options, message):
    with pytest.raises(ValueError, match=message or "cannot determine all states"):
        solve(cubic(), fallback=True, **options)


def test_the_memory_limit_is_a_clear_refusal():
    with pytest.raises(ValueError, match=r"50 controls would need about \d+ MiB.*max_dense_megabytes"):
        solve(Distillation(steps=50), reduced_space=True, max_dense_megabytes=1, fallback=True)


def test_a_failed_newton_solve_makes_ipopt_step_back():
    circle = Nlp(2, lambda x, u: ((u - 5) ** 2 + (x - 2) ** 2, [eq(x**2 + u**2, 1)]), x0=[1, 0])
    tried = []
    watched = Variant(circle, constraints=lambda x: tried.append(x[1]) or circle.constraints(x))
    nlp = wrap(watched, controls=[1], **BARE)
    nlp.presolve(circle.x0)
    probed = len(tried)
    info = nlp.solve(circle.x0)[1]
    assert info["status"] == 0 and info["x"] == pytest.approx(np.array([2, 5]) / 29**0.5, abs=1e-6)
    assert max(tried[2 * probed :]) > 1, "no trial point lay beyond the circle"


def test_of_very_many_inequalities_ipopt_gets_only_some():
    angles = np.linspace(0, 2 * np.pi, 2400, endpoint=False)

    def build(x, u, v):
        sides = [le(np.cos(angle) * x + np.sin(angle) * u, 1) for angle in angles]
        return (x + 3) ** 2 + (u + 2) ** 2 + v**2, [eq(x + 0.1 * x**3 - v), *sides]

    problem = Nlp(3, build, x0=[0.8, 0.1, 0.8])
    info = solve_checked(problem, controls=[1, 2], **BARE)
    assert 300 < info["presolve"].m_reduced < 2400
    assert info["x"] == pytest.approx(solve(problem, enabled=False)["x"], abs=1e-4)
    assert wrap(problem, controls=[1, 2], **BARE).presolve(problem.x0).problem.m == 2400


def test_a_start_without_a_root_is_moved_and_no_root_at_all_falls_back():
    outside = Nlp(2, lambda x, u: (-x - u, [eq(x**2 + u**2, 1)]), x0=[1, 3])
    assert sizes(solve_checked(outside, controls=[1], **BARE)) == (1, 0)
    impossible = Nlp(2, lambda x, u: (u, [eq(x**2 + u**2, -1)]))
    assert solve(impossible, **BARE)["status"] == -13
    info = solve(impossible, fallback=True, **BARE)
    assert info["status"] == 2 and "no start was found" in info["presolve"].fallback


def test_pivoting_repairs_a_matching_that_is_singular():
    jacobian, free = Csr.from_dense(np.array([[1.0, 1, 0.01, 0], [1, 1, 0, 0]])), np.ones(4, dtype=bool)
    matched = match_states(jacobian, np.ones(4), free, ~free)
    assert set(matched.states) == {0, 1}
    assert 2 in improve_states(jacobian, np.ones(4), matched, free, ~free).states


@pytest.mark.parametrize("seed", range(10))
def test_the_condensed_step_and_inertia_match_the_augmented_system(seed):
    random, n, states, rows = np.random.default_rng(seed), 9, 5, 4
    w = random.normal(size=(n, n))
    w = w + w.T + seed * np.eye(n)
    g, a, weights = (
        random.normal(size=(states, n)),
        random.normal(size=(rows, n)),
        random.uniform(0.01, 1, rows),
    )
    split = match_states(Csr.from_dense(g), np.ones(n), np.ones(n, dtype=bool), np.zeros(n, dtype=bool))
    condensed = CondensedKkt(
        Csr.from_dense(w), StateFactors(Csr.from_dense(g), split), Csr.from_dense(a), weights
    )

    constraints = np.block([[g, np.zeros((states, rows))], [a, -np.eye(rows)]])
    curvature = np.block([[w, np.zeros((n, rows))], [np.zeros((rows, n)), np.diag(weights)]])
    augmented = np.block([[curvature, constraints.T], [constraints, np.zeros((states + rows,) * 2)]])
    right = random.normal(size=(len(augmented), 2))
    step = condensed.solve(*np.split(right, np.cumsum([n, rows, states])))
    np.testing.assert_allclose(np.vstack(step), np.linalg.solve(augmented, -right), atol=1e-8)
    eigenvalues = np.linalg.eigvalsh(augmented)
    assert condensed.inertia == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)


@pytest.mark.parametrize(
    ("name", "controls"), [("gas/gaslib11_steady", 4), ("paper/mb", 1), ("paper/dist", 300)]
)
def test_real_models_with_every_iterate_feasible(corpus, reference, name, controls):
    model, misses = corpus(name), []

    def intermediate(*_):
        misses.append(np.abs(model.constraints(nlp.get_current_iterate()["x"]) - model.cl).max())

    nlp = wrap(Variant(model, intermediate=intermediate), reduced_space=True)
    info = nlp.solve(model.x0)[1]
    assert_kkt(model, info)
    assert info["status"] == 0 and info["presolve"].n_reduced <= controls and max(misses) <= 1e-8
    assert info["obj_val"] == pytest.approx(reference[name], rel=1e-6, abs=1e-8)


def test_a_run_stopped_early_satisfies_the_state_equations():
    column = Distillation(steps=10)
    info = solve(column, {"max_iter": 1}, reduced_space=True)
    assert info["status"] == -1 and info["g"] == pytest.approx(column.cl, abs=1e-8)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_power_flow_example_reaches_the_published_objective(reduced):
    case = power_flow.PowerFlow("case118_ieee")
    options = {"reduced_space": True, "controls": case.controls} if reduced else {}
    objective, _, stats = power_flow.solve(case, fallback=False, **options)
    assert stats["success"] and objective == pytest.approx(
        power_flow.published_objective("case118_ieee"), rel=1e-5
    )


def test_a_start_is_found_among_many_bounds_without_expressions(corpus):
    model = bare(corpus("paper/opf1354"))
    small = wrap(model, reduced_space=True).presolve(model.x0).problem
    assert small.n < 600
