"""Graph algorithms against brute force on random patterns."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from presolve_tnlp.numerics import sparse
from presolve_tnlp.numerics.csr import Csr
from presolve_tnlp.numerics.order import levels
from presolve_tnlp.numerics.partition import BlockOrder, dulmage_mendelsohn, maximum_matching
from presolve_tnlp.numerics.pivots import greedy_triangular, independent_pivots

SEEDS = pytest.mark.parametrize("seed", range(15))


def pattern(seed, shape=(12, 12), density=0.15):
    return (np.random.default_rng(seed).random(shape) < density) * 1.0


@SEEDS
def test_levels_are_longest_paths(seed):
    tails, heads = np.nonzero(np.triu(pattern(seed, (30, 30)), 1))
    expected = np.zeros(30, dtype=int)
    for tail, head in zip(tails, heads, strict=True):
        expected[head] = max(expected[head], expected[tail] + 1)
    label = np.random.default_rng(seed).permutation(30)
    assert levels(np.tile(label[tails], 2), np.tile(label[heads], 2), 30)[label].tolist() == expected.tolist()


@SEEDS
def test_a_part_is_what_some_maximum_matching_can_spare(seed):
    dense = pattern(seed)
    matrix = Csr.from_dense(dense)
    parts, rank = dulmage_mendelsohn(matrix, maximum_matching(matrix)), structural_rank(csr_array(dense))
    for k in range(12):
        assert parts.under_columns[k] == (structural_rank(csr_array(np.delete(dense, k, 1))) == rank)
        assert parts.over_rows[k] == (
            dense[k].any() and structural_rank(csr_array(np.delete(dense, k, 0))) == rank
        )


@SEEDS
def test_shuffled_blocks_are_found_in_order(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 4, 6)
    block = np.repeat(np.arange(6), sizes)
    dense = (block[:, None] == block) | ((block[:, None] > block) & (random.random((block.size,) * 2) < 0.3))
    matrix = Csr.from_dense(dense[random.permutation(block.size)][:, random.permutation(block.size)] * 1.0)
    order = BlockOrder.of(matrix, np.arange(block.size), maximum_matching(matrix))
    assert sorted(order.sizes) == sorted(sizes)
    assert (order.levels()[order.tails] < order.levels()[order.heads]).all()


@SEEDS
def test_pivot_sets_are_diagonal_or_triangular(seed):
    dense = pattern(seed, (20, 25))
    matrix = Csr.from_dense(dense)
    rows, columns = sparse.entry_rows(matrix), matrix.indices
    chosen = independent_pivots(matrix, rows, columns, np.zeros(rows.size))
    assert chosen.size and np.array_equal(dense[rows[chosen]][:, columns[chosen]], np.eye(chosen.size))
    chosen = greedy_triangular(matrix, np.ones(rows.size, dtype=bool))
    assert chosen.size and not np.triu(dense[rows[chosen]][:, columns[chosen]], 1).any()


def test_a_product_drops_cancelled_entries_and_keeps_small_and_unknown_ones():
    left = Csr.from_dense(np.array([[0.1 + 0.2, -0.3], [1e-30, 0], [np.nan, 1]]))
    product = sparse.multiply(left, Csr.from_dense(np.ones((2, 1))))
    assert sparse.row_counts(product).tolist() == [0, 1, 1] and np.isnan(product.data[1])


SINGULAR_MATRICES = """
import numpy as np
from presolve_tnlp.numerics.csr import Csr
from presolve_tnlp.numerics.lu import factorise, factorise_transpose

random = np.random.default_rng(0)
for size in random.integers(3, 200, 400):
    dense = (random.random((size, size)) < 2 / size) * random.choice([-1.0, 1.0], (size, size))
    np.fill_diagonal(dense, random.choice([-1.0, 1.0], size))
    dense[random.integers(size, size=5)] = dense[random.integers(size, size=5)]
    for method in (factorise_transpose, factorise):
        factors = method(Csr.from_dense(dense))
        if factors is not None and np.linalg.matrix_rank(dense) < size:
            assert not np.abs(factors.solve(random.normal(size=size))).max() < 1e9
"""


def test_singular_matrices_do_not_crash_the_factorisation():
    # With this setting glibc fills fresh memory with rubbish, so that reading it shows.
    done = subprocess.run(
        [sys.executable, "-c", SINGULAR_MATRICES], env=os.environ | {"MALLOC_PERTURB_": "165"}
    )
    assert done.returncode == 0
