"""Work on large regular patterns is counted, not timed: a bad case would need thousands of rounds."""

import numpy as np
import pytest
from scipy.sparse import block_array, csr_array, diags_array, eye_array, kron

from presolve_tnlp import wrap_with_presolve
from presolve_tnlp.model.program import Program
from presolve_tnlp.numerics.csr import Csr
from presolve_tnlp.numerics.exact import combine_exactly, is_semidefinite
from presolve_tnlp.numerics.lu import factorise, factorise_transpose
from presolve_tnlp.numerics.partition import maximum_matching, strongest_matching
from presolve_tnlp.numerics.rank import dependent_rows
from presolve_tnlp.presolve.reductions import Substitute

N = 6000


def band(size, values, offsets, extra=0):
    return diags_array(np.array(values, dtype=float), offsets=offsets, shape=(size, size + extra))


def in_order(matrix):
    entries = csr_array(matrix).tocoo()
    return Csr.from_triplets(entries.data, entries.row, entries.col, entries.shape)


def shuffled(matrix):
    random = np.random.default_rng(0)
    return in_order(matrix)[random.permutation(matrix.shape[0])][:, random.permutation(matrix.shape[1])]


STEP = band(N // 6, [1, -1], [0, -1])
SHAPES = {
    "chain": STEP,
    "band": band(N, [1, -2, 3, 1.5], [0, 1, 2, 3], 3),
    "trapezoid": block_array([[kron(STEP, eye_array(3))] * 2, [None, kron(STEP, np.ones((3, 3)))]]),
    "grid": kron(band(80, [4, -1, -1], [0, 1, -1]), eye_array(80))
    + kron(eye_array(80), band(80, [1, 1], [1, -1])),
    "arrow": block_array(
        [[band(N, [1, -0.5, 0.3], [0, 1, -1]), 9 * np.ones((N, 1))], [np.ones((1, N)), [[1.0]]]]
    ),
}


@pytest.mark.parametrize("order", [in_order, shuffled])
@pytest.mark.parametrize("name", SHAPES)
def test_every_row_is_matched(name, order):
    matrix = order(SHAPES[name])
    for found in (maximum_matching(matrix), strongest_matching(1 / 9 * matrix)):
        assert np.unique(found[found >= 0]).size == matrix.shape[0]
        assert matrix.to_scipy()[np.arange(found.size), found].all()


@pytest.mark.parametrize("order", [in_order, shuffled])
def test_an_arrow_does_not_fill(order):
    matrix = order(SHAPES["arrow"])
    factors, right = factorise_transpose(matrix), np.ones(N + 1)
    assert factors._lu.nnz < 20 * N
    assert matrix.T @ factors.solve(right) == pytest.approx(right, abs=1e-6)
    assert matrix @ factors.solve(right, "T") == pytest.approx(right, abs=1e-6)
    factors = factorise(matrix)
    assert factors.nnz < 20 * N
    assert matrix @ factors.solve(right) == pytest.approx(right, abs=1e-6)


def test_a_band_takes_few_rounds_of_aggregation(monkeypatch):
    rounds, apply = [], Substitute.apply
    monkeypatch.setattr(Substitute, "apply", lambda self, work: (rounds.append(self), apply(self, work)))
    problem = Program(
        in_order(SHAPES["band"]), np.zeros(N), np.arange(N + 3.0), Csr.from_diagonal(np.ones(N + 3))
    )
    wrap_with_presolve(problem, cl=np.ones(N), cu=np.ones(N)).presolve(np.zeros(N + 3))
    assert 0 < len(rounds) < 50


def test_a_named_strategy_does_not_walk_a_chain_to_its_end(monkeypatch):
    rounds, apply = [], Substitute.apply
    monkeypatch.setattr(Substitute, "apply", lambda self, work: (rounds.append(self), apply(self, work)))
    size = N // 6
    problem = Program(in_order(STEP), np.zeros(size), np.ones(size), Csr.from_diagonal(np.ones(size)))
    options = {"aggregation": "ld1", "auxiliary": False, "linear": False}
    wrap_with_presolve(problem, cl=np.ones(size), cu=np.ones(size), **options).presolve(np.zeros(size))
    assert 100 < len(rounds) <= size // 2


def test_dependent_rows_of_separate_parts_share_one_solve():
    two = np.random.default_rng(0).uniform(1, 2, (2, 5))
    matrix = shuffled(kron(eye_array(1000), np.vstack([two, two.sum(axis=0)])))
    ((rows, weights),) = dependent_rows(matrix)
    assert rows.size == 1000 and weights.nnz == 3000 and abs(weights @ matrix).data.max(initial=0) < 1e-10


def test_exact_combinations_repair_rounding_but_not_the_data():
    must_vanish, weights = np.zeros((2, 2), dtype=bool), np.array([1.0, -1 / 3])
    repaired, sums = combine_exactly(in_order([[1.0, 3.0], [2.0, 6.0]]), weights, must_vanish)
    assert repaired == pytest.approx(weights) and not sums.any()
    assert not combine_exactly(in_order([[1.0, 3.0], [2.0, 6 + 2.0**-50]]), weights, must_vanish)[0].any()


def test_semidefiniteness_has_no_tolerance():
    assert is_semidefinite(in_order(np.ones((3, 3))))
    assert not is_semidefinite(in_order([[1.0, 1.0], [1.0, 1 - 2.0**-52]]))
