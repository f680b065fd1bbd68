"""The sparse solver against dense LAPACK."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from presolve_tnlp.kkt.pattern import SymmetricPattern
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.kkt.symbolic import SymbolicAnalysis


class Subject:
    """Hands matrices of one pattern over as Ipopt does: shuffled, from either triangle, in pieces."""

    def __init__(self, pattern, rng):
        rows, columns = np.nonzero(np.tril(pattern))
        self.entry = rng.permutation(np.repeat(np.arange(rows.size), rng.integers(1, 3, rows.size)))
        self.rows, self.columns, self.rng = rows[self.entry], columns[self.entry], rng
        both = np.array([self.rows, self.columns], np.intc)
        both = np.where(rng.random(self.entry.size) < 0.5, both, both[::-1])
        self.solver = SparseSolver(SymbolicAnalysis(SymmetricPattern(len(pattern), *both)))

    def factorise(self, matrix, tolerance=1e-2):
        pieces = np.bincount(self.entry)[self.entry]
        return self.solver.factorise(matrix[self.rows, self.columns] / pieces, tolerance)

    def backward_error(self, matrix, units=1.0):
        """For a consistent right side, in the units in which `matrix` is well scaled."""
        right = matrix @ self.rng.normal(size=len(matrix))
        x = right * units
        self.solver.solve(x)
        x *= units
        size = np.abs(matrix).sum(axis=1).max() * np.abs(x).max() + np.abs(right).max()
        return np.abs(matrix @ x - right).max() / max(size, 1e-300)


def random_sparse(rng, height, width, per_row):
    return rng.normal(size=(height, width)) * (rng.random((height, width)) < per_row / max(width, 1))


def saddle(hessian, jacobian):
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])


def random_saddle(rng, n):
    m, half = rng.integers(0, n + 1), random_sparse(rng, n, n, rng.uniform(0, 3))
    jacobian = random_sparse(rng, m, n, rng.uniform(0.5, 4))
    jacobian[np.arange(m), rng.permutation(n)[:m]] += rng.choice([-2.0, 2.0], m)
    if m and rng.random() < 0.3:
        jacobian[rng.integers(m)] = rng.normal(size=n)
    return saddle(half + half.T + np.diag(rng.normal(size=n)), jacobian)


def shuffled(matrix, rng):
    order = rng.permutation(len(matrix))
    return matrix[order][:, order]


def inertia(matrix):
    values = np.linalg.eigvalsh(matrix)
    sizes = np.abs(values) / max(np.abs(values).max(), 1e-300)
    assert not ((sizes > 1e-13) & (sizes < 1e-10)).any(), "LAPACK cannot tell; choose another seed"
    return int(((values < 0) & (sizes > 1e-13)).sum()), int((sizes <= 1e-13).sum())


@pytest.mark.parametrize("seed", range(60))
def test_saddle_point_matrices(seed):
    rng = np.random.default_rng(seed)
    matrix = random_saddle(rng, rng.integers(1, 120))
    matrix = shuffled(matrix, rng) if seed % 2 else matrix
    subject = Subject(matrix != 0, rng)
    assert subject.factorise(matrix) == inertia(matrix)
    assert subject.backward_error(matrix) < 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_zero_diagonals(seed):
    rng = np.random.default_rng(seed)
    size = 2 * rng.integers(1, 60)
    half = np.tril(random_sparse(rng, size, size, 4), -1)
    half[np.arange(1, size, 2), np.arange(0, size, 2)] += 1.0
    matrix = shuffled(half + half.T, rng)
    subject = Subject(matrix != 0, rng)
    assert subject.factorise(matrix) == inertia(matrix)
    assert subject.backward_error(matrix) < 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_badly_scaled_matrices(seed):
    rng = np.random.default_rng(seed)
    matrix = random_saddle(rng, rng.integers(2, 80))
    units = 10.0 ** rng.uniform(-8, 8, len(matrix))
    subject = Subject(matrix != 0, rng)
    assert subject.factorise(units[:, None] * matrix * units) == inertia(matrix)
    assert subject.backward_error(matrix, units) < 1e-8


@pytest.mark.parametrize("seed", range(40))
def test_dependent_constraints_are_singular(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 60)
    jacobian = random_sparse(rng, n // 2, n, 3) + np.eye(n // 2, n)
    extra = rng.normal(size=(rng.integers(1, 4), 3)) @ jacobian[rng.permutation(n // 2)[:3]]
    matrix = saddle(np.diag(rng.uniform(0.1, 10, n)), rng.permutation(np.vstack([jacobian, extra])))
    subject = Subject(matrix != 0, rng)
    assert subject.factorise(matrix, 1e-6) == (n // 2, len(extra)) == inertia(matrix)


@pytest.mark.parametrize("seed", range(20))
def test_low_rank_matrices_are_singular(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 40)
    basis = rng.normal(size=(size, size - rng.integers(1, 3)))
    matrix = basis * rng.choice([-1.0, 1.0], basis.shape[1]) @ basis.T
    assert Subject(matrix != 0, rng).factorise(matrix) == inertia(matrix)


def test_an_empty_row_leaves_the_rest_solvable():
    rng = np.random.default_rng(0)
    matrix = shuffled(np.pad(random_saddle(rng, 30), (0, 2)), rng)
    subject = Subject(matrix != 0, rng)
    assert subject.factorise(matrix) == inertia(matrix) and inertia(matrix)[1] == 2
    assert subject.backward_error(matrix) < 1e-12


@pytest.mark.parametrize("curvature", [1e-13, 1e-16, 1e-19])
def test_a_tiny_barrier_term_is_not_noise(curvature):
    matrix = saddle(curvature * np.eye(2), np.array([[0.3, -0.7]]))
    assert Subject(matrix != 0, np.random.default_rng(0)).factorise(matrix, 1e-6) == (1, 0)


@pytest.mark.parametrize(
    "rows, expected",
    [
        ([[3]], (0, 0)), ([[-1e-200]], (1, 0)), ([[0]], (0, 1)), ([[0, 2], [2, 0]], (1, 0)),
        ([[1, 1], [1, 1]], (0, 1)), ([[-1, 0], [0, -1e250]], (2, 0)), ([[0, 0], [0, 0]], (0, 2)),
        ([[1e-9, 1], [1, 1e-9]], (1, 0)), ([[-1, 0.5], [0.5, -1]], (2, 0)),
    ],
)  # fmt: skip
def test_sizes_one_and_two(rows, expected):
    matrix = np.array(rows, float)
    subject = Subject(np.ones_like(matrix), np.random.default_rng(0))
    assert subject.factorise(matrix) == expected
    assert subject.backward_error(matrix) < 1e-15


@pytest.mark.parametrize("seed", range(25))
def test_a_sequence_whose_pivots_keep_changing(seed):
    rng = np.random.default_rng(seed)
    first = random_saddle(rng, rng.integers(5, 70))
    n = np.count_nonzero(np.diag(first))
    subject, matrix = Subject((first != 0) | np.eye(len(first), dtype=bool), rng), first.copy()
    for _ in range(15):
        changed = np.flatnonzero(rng.random(n) < rng.choice([0.02, 0.5]))
        matrix[changed, changed] = first[changed, changed] * 10.0 ** rng.integers(-3, 4, changed.size)
        noise = np.tril(rng.random(matrix.shape) < 0.05, -1)
        matrix = np.where(noise | noise.T, first * rng.choice([0.01, -1, 3]), matrix)
        values = np.linalg.eigvalsh(matrix)
        found = subject.factorise(matrix)
        if np.abs(values).min() > 1e-11 * np.abs(values).max():
            assert found == ((values < 0).sum(), 0)
            assert subject.backward_error(matrix) < 1e-11


def test_pivots_are_replayed_until_they_grow():
    rng = np.random.default_rng(3)
    matrix = shuffled(random_saddle(rng, 100), rng)
    subject = Subject(matrix != 0, rng)
    subject.factorise(matrix, 1e-6)
    assert subject.solver.factors.searched > 0
    subject.factorise(1.01 * matrix, 1e-6)
    assert subject.solver.factors.searched == 0
    matrix[np.diag_indices(len(matrix))] *= 1e-9
    subject.factorise(matrix, 1e-6)
    assert subject.solver.factors.searched > 0 and subject.backward_error(matrix) < 1e-8


def test_a_raised_tolerance_delays_weak_pivots():
    rng = np.random.default_rng(0)
    line = np.diag(rng.uniform(1, 2, 299), 1) + np.diag(rng.uniform(1, 2, 283), 17)
    matrix = line + line.T + np.diag(1e-7 * rng.uniform(1, 2, 300))
    subject = Subject(matrix != 0, rng)
    subject.factorise(matrix, 1e-10)
    loose = subject.backward_error(matrix)
    assert subject.factorise(matrix, 0.1) == inertia(matrix)
    assert subject.backward_error(matrix) < 1e-14 < 1e-11 < loose


def test_many_delays_bring_a_new_analysis():
    """The ordering sees strong diagonals, which then vanish."""
    rng, line = np.random.default_rng(0), sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(24, 24))
    links = np.tril(sparse.kronsum(line, line).toarray()) * 10.0 ** rng.uniform(-6, 0, (576, 576))
    matrix = links + links.T
    subject = Subject(matrix + np.eye(576), rng)
    subject.factorise(matrix + 5 * np.eye(576))
    assert subject.factorise(matrix, 0.1) == (288, 0)
    assert subject.solver.analyses == 2 and subject.backward_error(matrix) < 1e-10
    assert subject.solver.factors.cost < 1.3 * subject.solver.factors.layout.cost


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
@pytest.mark.parametrize("is_first", [True, False])
def test_numbers_that_are_not_finite_count_as_singular_and_leave_no_trace(bad, is_first):
    rng = np.random.default_rng(1)
    matrix = random_saddle(rng, 40)
    subject = Subject(matrix != 0, rng)
    if not is_first:
        subject.factorise(matrix)
    assert subject.factorise(np.where(np.eye(len(matrix)), bad, matrix)).zero == len(matrix)
    assert subject.factorise(matrix) == inertia(matrix) and subject.backward_error(matrix) < 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_extreme_magnitudes_end_without_harm(seed):
    rng = np.random.default_rng(seed)
    matrix = random_saddle(rng, 40)
    subject = Subject(matrix != 0, rng)
    for _ in range(3):
        negative, zero = subject.factorise(matrix * 10.0 ** rng.uniform(-320, 298, matrix.shape), 1e-8)
        assert 0 <= negative <= negative + zero <= len(matrix)
        subject.solver.solve(np.ones(len(matrix)))
    assert subject.factorise(matrix) == inertia(matrix) and subject.backward_error(matrix) < 1e-9


def test_misuse_is_refused():
    one = np.zeros(1, np.intc)
    with pytest.raises(ValueError, match=r"\(0, 1\) lies outside"):
        SymmetricPattern(1, one, one + 1)
    solver = SparseSolver(SymbolicAnalysis(SymmetricPattern(1, one, one)))
    with pytest.raises(ValueError, match="no matrix"):
        solver.solve(np.ones(1))
    with pytest.raises(ValueError, match="2 values do not fit"):
        solver.factorise(np.ones(2), 0.1)
    solver.factorise(np.ones(1), 0.1)
    with pytest.raises(ValueError, match="vector of its size"):
        solver.solve(np.ones(2))


OUT_OF_MEMORY = """
import resource
import numpy as np
from presolve_tnlp.kkt.symbolic import SymbolicAnalysis
from presolve_tnlp.kkt.pattern import SymmetricPattern
from presolve_tnlp.kkt.sparse_solver import SparseSolver

rows, columns = np.random.default_rng(0).integers(0, 3000, (2, 12000), np.intc)
rows[:3000] = columns[:3000] = np.arange(3000)
values, (soft, hard) = np.where(rows == columns, 30.0, 1.0), resource.getrlimit(resource.RLIMIT_AS)
pattern = SymmetricPattern(3000, rows, columns)
expected, failures = SparseSolver(SymbolicAnalysis(pattern)).factorise(values.copy(), 0.1), 0
for spare in range(0, 14):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    solver = SparseSolver(SymbolicAnalysis(pattern))
    resource.setrlimit(resource.RLIMIT_AS, (used + int(1.5**spare * 2**17), hard))
    try:
        assert solver.factorise(values.copy(), 0.1) == expected
    except MemoryError:
        failures += 1
    resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
    assert solver.factorise(values.copy(), 0.1) == expected
    del solver
print(failures)
"""


@pytest.mark.skipif(
    sys.platform != "linux" or "ASAN_OPTIONS" in os.environ, reason="limits the address space"
)
def test_a_failed_allocation_is_an_exception():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": "16384"}
    run = subprocess.run(
        [sys.executable, "-c", OUT_OF_MEMORY], capture_output=True, text=True, env=environment
    )
    assert run.returncode == 0, run.stderr
    assert int(run.stdout) >= 5
