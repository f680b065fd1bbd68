"""The analysis, piece by piece."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from presolve_tnlp.kkt.dissection import dissect
from presolve_tnlp.kkt.matching import match_and_scale
from presolve_tnlp.kkt.pairing import merge_pairs, pair_constraints
from presolve_tnlp.kkt.pattern import SymmetricPattern, Values
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.kkt.symbolic import Analyses, Effort, SymbolicAnalysis
from presolve_tnlp.kkt.tree import Tree
from presolve_tnlp.numerics.minimum_degree import minimum_degree


def triplets(matrix):
    lower = sparse.tril(sparse.coo_array(matrix))
    return matrix.shape[0], lower.row.astype(np.intc), lower.col.astype(np.intc), lower.data.astype(float)


def with_values(matrix):
    *structure, data = triplets(matrix)
    pattern = SymmetricPattern(*structure)
    values = Values(pattern)
    values.take(data)
    return pattern, values


def grid(*sides):
    lines = [sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) for side in sides]
    while len(lines) > 1:
        lines.append(sparse.kronsum(lines.pop(), lines.pop()))
    return sparse.csr_array(lines[0])


def unpaired(pattern):
    return np.full(pattern.size, -1, np.intc)


def ordering_of(pattern, effort):
    return SymbolicAnalysis(pattern).ordering(unpaired(pattern), effort)


def graph_of(matrix):
    pattern = with_values(matrix)[0]
    return merge_pairs(pattern, unpaired(pattern))[:3]


def filled(matrix, order):
    pattern = sparse.csr_array(matrix)[order][:, order].toarray() != 0
    for j in range(len(pattern)):
        below = j + 1 + np.flatnonzero(pattern[j + 1 :, j])
        pattern[np.ix_(below, below)] = True
    return np.tril(pattern, -1)


def random_graph(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 400)
    links = rng.random((size, size)) < rng.choice([0.3, 1, 3, 10]) / size
    links[: rng.integers(0, 3)] = True
    return (links | links.T).astype(float)


@pytest.mark.parametrize("seed", range(25))
def test_every_ordering_is_a_permutation_that_obeys_its_stages(seed):
    graph = graph_of(random_graph(seed))
    size, stages = graph[2].size, dissect(*graph, 10)
    for given, by_fill in itertools.product((None, stages), (False, True)):
        order = minimum_degree(*graph, given, by_fill)
        assert sorted(order) == list(range(size))
    assert (np.diff(stages[order]) >= 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_minimum_degree_fills_nothing_in_a_tree(seed):
    rng = np.random.default_rng(seed)
    names, parents = rng.permutation(300), (rng.random(299) * np.arange(1, 300)).astype(int)
    links = sparse.coo_array((np.ones(299), (names[1:], names[parents])), shape=(300, 300))
    assert filled(links + links.T, minimum_degree(*graph_of(links + links.T))).sum() == 299


def test_the_top_separator_of_a_grid_is_short_and_separates():
    matrix = grid(40, 40)
    stages = dissect(*graph_of(matrix), 100)
    rest = np.flatnonzero(stages < stages.max())
    sizes = np.bincount(connected_components(matrix[rest][:, rest])[1])
    assert 1600 - rest.size <= 40 and sizes.max() <= 0.72 * 1600


def test_dissection_is_chosen_where_it_predicts_less_work():
    cube, chain = (with_values(grid(*sides))[0] for sides in ((22, 22, 22), (5000,)))
    quick, thorough = (ordering_of(cube, effort) for effort in (Effort.QUICK, Effort.THOROUGH))
    assert thorough.cost < 0.65 * quick.cost
    quick, thorough = (ordering_of(chain, effort) for effort in (Effort.QUICK, Effort.THOROUGH))
    assert thorough.cost <= quick.cost


def test_a_long_run_earns_the_thorough_orderings():
    *structure, data = triplets(grid(16, 16, 16))
    solver, costs = SparseSolver(SymbolicAnalysis(SymmetricPattern(*structure))), []
    for _ in range(40):
        assert solver.factorise(data.copy(), 1e-6) == (0, 0)
        costs.append(solver.factors.cost)
    assert solver.analyses == 2 and costs[-1] < 0.8 * costs[0]


@pytest.mark.parametrize("seed", range(10))
def test_fronts_hold_the_fill(seed):
    matrix = random_graph(seed)
    pattern = with_values(matrix)[0]
    leaders = np.random.default_rng(seed).permutation(pattern.size).astype(np.intc)
    order, firsts, heights, parents = Tree(pattern, unpaired(pattern), leaders).fronts()
    lower = filled(matrix, order)
    assert lower.sum() == filled(matrix, leaders).sum()
    for front, (first, end) in enumerate(itertools.pairwise(firsts)):
        below = end + np.flatnonzero(lower[end:, first:end].any(axis=1))
        assert below.size <= heights[front]
        assert parents[front] == (np.searchsorted(firsts, below[0], "right") - 1 if below.size else -1)


@pytest.mark.parametrize("shape", ["chain", "band", "arrow", "dense rows"])
def test_work_stays_linear_in_any_order(shape):
    size, rng = 20000, np.random.default_rng(0)
    matrix = (
        sparse.diags_array([1.0] * 6, offsets=range(6), shape=(size, size)) if shape == "band" else grid(size)
    )
    if shape in ("arrow", "dense rows"):
        matrix = sparse.vstack([np.ones((1 if shape == "arrow" else 4, size)), matrix]).tocsr()[:size]
    order = rng.permutation(size)
    pattern = with_values(sparse.csr_array(matrix + matrix.T)[order][:, order])[0]
    assert ordering_of(pattern, Effort.QUICK).layout(pattern).tallest <= 40


def test_each_equality_stays_with_a_variable_that_it_defines():
    # The first row could take either variable, and must leave the second to the second row.
    jacobian = np.array([[0.5, 1.0, 0.0], [0.0, 1.0, 1e-9], [0.0, 1.0, 1.0]])
    pattern, values = with_values(np.block([[np.eye(3), jacobian.T], [jacobian, np.zeros((3, 3))]]))
    partners = pair_constraints(pattern, values)
    assert pattern.variables == 3 and partners.tolist() == [3, 4, 5, 0, 1, 2]
    position = np.argsort(SymbolicAnalysis(pattern).ordering(partners, Effort.QUICK).layout(pattern).order)
    assert (position[3:] == position[:3] + 1).all()


@pytest.mark.parametrize("seed", range(15))
def test_the_matching_scales_the_best_transversal_to_one(seed):
    rng = np.random.default_rng(seed)
    half = (rng.random((50, 50)) < 0.06) * 10.0 ** rng.uniform(-9, 9, (50, 50)) + np.eye(50, k=25)
    matrix = half + half.T
    pattern, values = with_values(matrix)
    partners = match_and_scale(pattern, values)
    scaled = values.scale[:, None] * matrix * values.scale
    best = scaled[linear_sum_assignment(np.log(np.maximum(matrix, 1e-300)), maximize=True)]
    assert scaled.max() <= 2.2 and best.min() >= 0.42
    paired = np.flatnonzero(partners >= 0)
    assert (partners[partners[paired]] == paired).all() and (scaled[paired, partners[paired]] >= 0.42).all()


@pytest.mark.parametrize("side", [5, 110])
def test_analyses_are_found_again_only_for_the_same_triplets(side):
    size, rows, columns, _ = triplets(grid(side, side))
    analyses, partners = Analyses(), np.full(size, -1, np.intc)

    def ordering(rows=rows, columns=columns, partners=partners, base=0, analyses=analyses):
        return analyses.of(size, rows, columns, base).ordering(partners.copy(), Effort.QUICK)

    first = ordering()
    assert ordering(columns + 1, rows + 1, base=1) is first
    assert ordering(rows[::-1].copy(), columns[::-1].copy()) is not first
    assert ordering(partners=np.intc([1, 0, *partners[2:]])) is not first
    assert ordering(analyses=pickle.loads(pickle.dumps(analyses))) is not first
    assert ordering() is first


def test_patterns_that_differ_have_other_fingerprints():
    places = list(itertools.combinations_with_replacement(range(4), 2))
    lists = [
        np.intc(chosen).T.copy() for count in (1, 2, 3) for chosen in itertools.product(places, repeat=count)
    ]
    for half in (2, 3):
        marks = {(len(both[0]), SymmetricPattern(4, *both).fingerprint[half]) for both in lists}
        assert len(marks) == len(lists)
