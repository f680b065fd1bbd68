"""Our sparse matrix, its products and its LU against dense NumPy."""

import pickle

import numpy as np
import pytest

from presolve_tnlp.numerics import sparse
from presolve_tnlp.numerics.csr import Csr
from presolve_tnlp.numerics.lu import factorise
from presolve_tnlp.numerics.newton import rough_least_squares
from presolve_tnlp.numerics.products import Congruence, Product

SEEDS = pytest.mark.parametrize("seed", range(12))


def random_dense(rng, height, width, share=0.3):
    return np.where(rng.random((height, width)) < share, rng.normal(size=(height, width)), 0.0)


@SEEDS
def test_operators(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(0, 12, 2)
    a, b, c = (random_dense(rng, *shape) for shape in ((height, width), (height, width), (width, 5)))
    matrix, rows, columns = Csr.from_dense(a), rng.permutation(height)[:7], rng.permutation(width)[:4]
    kept, x, y = rng.random(height) < 0.5, rng.normal(size=width), rng.normal(size=(2, height))
    for result, expected in (
        (matrix[rows], a[rows]),
        (matrix[kept], a[kept]),
        (matrix[:, columns], a[:, columns]),
        (sparse.take_columns(matrix, columns), a[:, columns]),
        (sparse.keep_rows(matrix, kept), a * kept[:, None]),
        (sparse.keep_entries(matrix, matrix.data > 0), np.maximum(a, 0)),
        (abs(matrix).T, np.abs(a).T),
        (matrix.lower_triangle(), np.tril(a)),
        (matrix - 2.0 * Csr.from_dense(b), a - 2 * b),
        (matrix @ Csr.from_dense(c), a @ c),
        (Csr.from_blocks([[matrix, matrix], [Csr.from_dense(b), matrix]]), np.block([[a, a], [b, a]])),
        (pickle.loads(pickle.dumps(matrix)), a),
    ):
        result.to_scipy().check_format()
        assert result.nnz == np.count_nonzero(expected)
        np.testing.assert_allclose(result.toarray(), expected, atol=1e-14)
    for result, expected in (
        (matrix @ x, a @ x),
        (y[0] @ matrix, y[0] @ a),
        (y @ matrix, y @ a),
        (matrix @ c, a @ c),
    ):
        np.testing.assert_allclose(result, expected, atol=1e-14)


@SEEDS
def test_triplets_and_groups(seed):
    rng = np.random.default_rng(seed)
    rows, columns, values = rng.integers(0, 6, 30), rng.integers(0, 4, 30), rng.integers(-3, 4, 30) * 1.0
    dense = np.zeros((8, 4))
    np.add.at(dense, (rows, columns), values)
    assert np.array_equal(Csr.from_triplets(values, rows, columns, (8, 4)).toarray(), dense)
    assert np.array_equal(sparse.group_sum(rows, values, 8), dense.sum(axis=1))
    assert sparse.group_max(rows, values, 8).tolist() == [values[rows == k].max(initial=0) for k in range(8)]
    assert sparse.group_any(rows, values > 2, 8).tolist() == [(values[rows == k] > 2).any() for k in range(8)]
    least = [np.flatnonzero((rows == k) & (values == values[rows == k].min()))[-1] for k in np.unique(rows)]
    assert sparse.group_argmin(rows, values, 8).tolist() == sorted(least)
    assert all(map(np.array_equal, sparse.distinct(rows), np.unique(rows, return_inverse=True)))


def test_nan_spreads_through_groups():
    groups, values = np.array([0, 0, 0, 1]), np.array([1, np.nan, 2, 3])
    np.testing.assert_equal(sparse.group_max(groups, values, 2), [np.nan, 3])
    assert sparse.group_max(groups, values, 2, skips_nan=True).tolist() == [2, 3]
    assert sparse.group_argmin(groups, values, 2).tolist() == [3]


@pytest.mark.parametrize("index", [-1, 2])
def test_indices_are_checked(index):
    matrix, indices = Csr.from_diagonal(np.ones(2)), np.array([index])
    for call in (
        lambda: sparse.take_rows(matrix, indices),
        lambda: sparse.expand(matrix.indptr, indices),
        lambda: sparse.group_sum(indices, np.ones(1), 2),
        lambda: Csr.from_triplets([1.0], [0], indices, (2, 2)),
    ):
        with pytest.raises(IndexError):
            call()
    with pytest.raises(ValueError, match="3 entries where 2"):
        matrix @ np.ones(3)


@SEEDS
def test_products_on_fixed_patterns(seed):
    rng = np.random.default_rng(seed)
    left, z = Csr.from_dense(random_dense(rng, 6, 9)), Csr.from_dense(random_dense(rng, 9, 5))
    product = Product(left, np.arange(left.nnz), z)
    result = sparse.with_values(product.pattern, product.values(left.data, z.data))
    np.testing.assert_allclose(result.toarray(), left.toarray() @ z.toarray(), atol=1e-14)

    (columns, rows), values = np.sort(rng.integers(0, 9, (2, 25)), axis=0), rng.normal(size=25)
    lower = Csr.from_triplets(values, rows, columns, (9, 9)).toarray()
    congruence = Congruence(rows, columns, np.arange(25), z)
    result = Csr.from_triplets(congruence.values(values, z.data), *congruence.structure, (5, 5))
    expected = z.toarray().T @ (lower + np.tril(lower, -1).T) @ z.toarray()
    np.testing.assert_allclose(result.toarray(), np.tril(expected), atol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 30, 400])
@pytest.mark.parametrize("seed", range(5))
def test_lu_solves_both_ways(seed, size):
    rng = np.random.default_rng(seed)
    dense = (random_dense(rng, size, size, 2.5 / size) + np.diag(rng.uniform(1, 2, size)))[
        rng.permutation(size)
    ]
    lu, x = factorise(Csr.from_dense(dense)), rng.normal(size=size)
    np.testing.assert_allclose(lu.solve(dense @ x), x, atol=1e-6)
    np.testing.assert_allclose(lu.solve_transposed(x @ dense), x, atol=1e-6)


def test_a_shuffled_chain_needs_no_fill():
    rng, size = np.random.default_rng(0), 20000
    rows, columns = rng.permutation(size), rng.permutation(size)
    values, down = np.r_[np.ones(size), np.full(size - 1, -1.0)], np.r_[:size, 1:size]
    lu = factorise(Csr.from_triplets(values, rows[down], columns[np.r_[:size, : size - 1]], (size, size)))
    assert lu.nnz < 2 * size and np.array_equal(lu.solve(np.ones(size))[columns], np.arange(1, size + 1))


@pytest.mark.parametrize("rows", [[[1, 1], [1, 1]], [[1, 0], [1, 0]], [[1, np.nan], [0, 1]]])
def test_no_factors_of_a_singular_matrix(rows):
    assert factorise(Csr.from_dense(np.array(rows, float))) is None


def test_rough_least_squares_is_exact_on_a_small_system():
    rng = np.random.default_rng(0)
    dense, right = rng.normal(size=(9, 4)), rng.normal(size=9)
    np.testing.assert_allclose(
        rough_least_squares(Csr.from_dense(dense), right), np.linalg.lstsq(dense, right)[0], atol=1e-5
    )
