"""Folding by an equitable partition, and unfolding to a vertex."""

import itertools

import casadi
import numpy as np
import pytest
from grid_cover import Grid
from planted import Lp, planted_lp
from support import (
    INF,
    Nlp,
    Variant,
    assert_kkt,
    densified,
    eq,
    ge,
    jacobian_matrix,
    le,
    needs_ipopt_3_14,
    sizes,
    solve,
    solve_checked,
    wrap,
)

from presolve_tnlp.numerics.csr import Csr
from presolve_tnlp.numerics.refinement import Refinement

ALONE = {"linear": False, "auxiliary": False, "aggregation": "none"}


def cross_cover():
    cells = list(itertools.product(range(3), repeat=2))
    crosses = [[a == i or b == j for a, b in cells] for i, j in cells]
    return Lp(np.ones(9), [*crosses, np.ones(9)], [1] * 9 + [2], INF, 0, 1)


def identical_units(seed, copies=5, curved=False):
    """Copies of one random unit that share a budget, with rows and columns shuffled."""
    random = np.random.default_rng(seed)
    unit = random.integers(1, 6, (3, 4)) * (random.random((3, 4)) < 0.8)
    matrix = np.vstack([np.kron(np.eye(copies), unit), np.tile(random.uniform(1, 2, 4), copies)])
    upper = np.append(np.tile(random.uniform(4, 9, 3), copies), 2.5 * copies)
    cost, curvature = (
        np.tile(-random.uniform(1, 3, 4), copies),
        np.tile(curved * random.uniform(0, 2, 4), copies),
    )
    rows, columns = random.permutation(upper.size), random.permutation(cost.size)
    return Lp(cost[columns], matrix[rows][:, columns], -INF, upper[rows], 0, 2, curvature[columns])


def is_folded(info):
    return "symmetry" in info["presolve"].rules and info["presolve"].rules["symmetry"].variables > 0


def assert_vertex(problem, info):
    assert info["status"] == 0, info["status_msg"]
    assert_kkt(problem, info, 1e-8)
    x, g = info["x"], info["g"]
    on_bound = np.minimum(x - problem.lb, problem.ub - x) <= 1e-9
    on_side = np.minimum(g - problem.cl, problem.cu - g) <= 1e-9 * np.maximum(1, np.abs(g))
    active = jacobian_matrix(problem, x).toarray()[on_side][:, ~on_bound]
    assert not (~on_bound).any() or np.linalg.matrix_rank(active) == (~on_bound).sum()


def test_the_example_of_the_note(engine):
    problem = cross_cover()
    info = solve_checked(problem, engine=engine, **ALONE)
    assert sizes(info) == (1, 2) and info["x"] == pytest.approx([2 / 9] * 9)
    vertex = solve(problem, engine=engine, vertex=True)
    assert_vertex(problem, vertex)
    assert vertex["obj_val"] == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_shuffled_identical_units(seed, curved):
    problem = identical_units(seed, curved=curved)
    optimum = solve(problem, enabled=False)["obj_val"]
    alone, with_rules = solve_checked(problem, **ALONE), solve_checked(problem)
    assert sizes(alone) == (4, 4) and is_folded(with_rules)
    assert [alone["obj_val"], with_rules["obj_val"]] == pytest.approx([optimum] * 2, abs=1e-5)


@pytest.mark.parametrize("what", ["cost", "ub", "cu", "matrix", "curvature"])
def test_a_near_miss_is_not_folded(what):
    problem = Lp([-1, -1], [[1, 2], [2, 1]], -INF, 3, 0, 5, np.ones(2))
    assert sizes(solve_checked(problem, **ALONE)) == (1, 1)
    getattr(problem, what).flat[0] *= 1 + 1e-10
    assert sizes(solve_checked(problem, **ALONE)) == (2, 2)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: (-(x**2) - y**2, [eq(x + y, 1)]),
        lambda x, y: (x**2 + y**2 + 3 * x * y, [eq(x + y, 1)]),
        lambda x, y: (x**4 + y**4, [eq(x + y, 1)]),
        lambda x, y: (x + y, [ge(x**2 + y**2, 0.5)]),
    ],
)
def test_what_is_not_known_to_be_convex_is_never_folded(build):
    assert not is_folded(solve_checked(Nlp(2, build, [0, 0], [1, 1], [0.6, 0.4])))


def test_convexity_follows_the_sense_and_needs_no_dominant_diagonal():
    concave = Nlp(
        3, lambda *x: (-(sum(x) ** 2) - 0.1 * casadi.sumsqr(casadi.vertcat(*x)), [eq(sum(x), 1)]), [0] * 3
    )
    info = solve(concave, {"obj_scaling_factor": -1.0}, **ALONE)
    assert_kkt(concave, info, sense=-1)
    assert sizes(info) == (1, 1) and not is_folded(solve(concave))


def test_a_convex_look_that_ends_beyond_the_probes_is_noticed():
    def build(x, y):
        return (x - 90) ** 2 + (y - 90) ** 2 - 3 * casadi.fmax(x + y - 100, 0) ** 2, [le(x + y, 150)]

    info = solve_checked(Nlp(2, build, [0, 0]))
    assert not is_folded(info) and "folded problem" in info["presolve"].notes[0]


def test_offsets_fixed_and_kept_variables_and_callbacks_in_full_space():
    needs_ipopt_3_14()

    def build(*x):
        rows = [ge(0.1 * x[k] + 0.7 * x[(k + 1) % 6] + x[6 + k % 2] - 0.3, 1) for k in range(6)]
        return sum((v - 0.1) ** 2 for v in x) + 4, rows

    base, seen = Nlp(8, build, [-INF] * 6 + [0.5] * 2, [INF] * 6 + [0.5] * 2, np.arange(8)), []
    problem = Variant(base, intermediate=lambda *now: seen.append((now[2], nlp.get_current_iterate()["x"])))
    nlp = wrap(densified(problem), **ALONE | {"rules": {"fixed_columns": True}})
    info = nlp.solve(base.x0)[1]
    assert_kkt(base, info)
    assert sizes(info) == (1, 1) and all(value == pytest.approx(base.objective(x)) for value, x in seen)
    assert solve_checked(identical_units(0), keep_variables=[3], **ALONE)["presolve"].n_reduced == 8


def test_an_infeasible_symmetric_problem_is_explained_in_the_users_rows():
    problem = cross_cover()
    problem.ub[:] = 0.1
    found = solve(problem)["presolve"].infeasibility
    assert found.proved and len(found.variables) >= 5


def test_refinement_uses_sums_and_crosses_a_long_chain():
    chain = Csr.from_triplets(np.ones(9998), np.r_[:4999, 1:5000], np.r_[1:5000, :4999], (5000, 5000))
    colours = Refinement(chain).refine(np.zeros(5000, dtype=int))
    assert colours.max() + 1 == 2500 and np.array_equal(colours, colours[::-1])
    weights = np.array([[1, 3], [2, 2], [3, 1.0]])
    graph = Csr.from_dense(np.block([[np.zeros((3, 3)), weights], [weights.T, np.zeros((2, 2))]]))
    assert Refinement(graph).refine(np.array([0, 0, 0, 1, 1])).max() == 1


@pytest.mark.parametrize("seed", range(8))
def test_symmetric_problems_unfold_to_a_vertex(seed):
    problem = identical_units(seed)
    info = solve(problem, vertex=True)
    assert_vertex(problem, info)
    assert info["obj_val"] == pytest.approx(solve(problem, enabled=False)["obj_val"], abs=1e-5)


@pytest.mark.parametrize("side", [2, 5, 12])
def test_grids_unfold_to_a_vertex(side):
    assert_vertex(Grid(side), solve(Grid(side), vertex=True))


@pytest.mark.parametrize("seed", range(8))
def test_a_vertex_without_symmetry(seed):
    problem, optimum = planted_lp(seed, degenerate=True)
    problem.lb, problem.ub = np.maximum(problem.lb, -20), np.minimum(problem.ub, 20)
    info = solve(problem, vertex=True)
    assert_vertex(problem, info)
    assert info["obj_val"] == pytest.approx(optimum, abs=1e-9)


def test_a_vertex_of_a_nonlinear_problem_is_a_clear_error():
    with pytest.raises(ValueError, match=r"needs a linear program, but row g\[1\] is nonlinear"):
        solve(Nlp(2, lambda x, y: (x, [le(x + y, 1), le(x * y, 1)])), vertex=True, fallback=True)
    with pytest.raises(ValueError, match="the objective is nonlinear"):
        solve(identical_units(0, curved=True), vertex=True)
