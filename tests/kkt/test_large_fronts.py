"""Dense borders, many thin siblings and large fronts: right, small in memory, and open to interruption."""

import signal

import numpy as np
import pytest
from scipy import sparse

from presolve_tnlp.kkt import sparse_solver
from presolve_tnlp.kkt.dissection import dissect
from presolve_tnlp.kkt.factors import Factors
from presolve_tnlp.kkt.machine import spare_bytes, thread_count
from presolve_tnlp.kkt.matching import match_and_scale
from presolve_tnlp.kkt.pairing import merge_pairs
from presolve_tnlp.kkt.pattern import SymmetricPattern, Values
from presolve_tnlp.kkt.products import allow_octets
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.kkt.symbolic import Effort, SymbolicAnalysis
from presolve_tnlp.numerics.clock import OutOfTime, until
from presolve_tnlp.numerics.minimum_degree import minimum_degree


def solver_and_values(matrix):
    lower = sparse.tril(matrix, format="coo")
    pattern = SymmetricPattern(matrix.shape[0], lower.row.astype(np.intc), lower.col.astype(np.intc))
    return SparseSolver(SymbolicAnalysis(pattern)), lower.data


def backward_error(solver, matrix):
    right = matrix @ np.cos(np.arange(matrix.shape[0]))
    solver.solve(x := right.copy())
    return np.abs(matrix @ x - right).max() / (abs(matrix).sum(axis=1).max() * np.abs(x).max())


def bordered(rng, blocks, block, border, density):
    """Small indefinite blocks that meet only in the border, and the inertia by its Schur complement."""
    turns = np.linalg.qr(rng.normal(size=(blocks, block, block)))[0]
    values = rng.choice([-1, 1], (blocks, 1, block)) * 10 ** rng.uniform(-2, 1, (blocks, 1, block))
    inner, inverse = (
        sparse.block_diag(turns * values**power @ turns.swapaxes(1, 2), "csr") for power in (1, -1)
    )
    links = rng.normal(size=(blocks * block, border)) * (rng.random((blocks * block, border)) < density)
    corner = np.diag(rng.normal(size=border) * rng.integers(2))
    negative = (values < 0).sum() + (np.linalg.eigvalsh(corner - links.T @ (inverse @ links)) < 0).sum()
    return sparse.block_array([[inner, links], [links.T, corner]], format="csr"), negative


def random_graph(size, links):
    half = sparse.random_array((size, size), density=links / size, random_state=np.random.default_rng(0))
    return sparse.csr_array(half + half.T + sparse.eye_array(size))


@pytest.mark.parametrize("seed", range(24))
def test_a_dense_border_takes_memory_in_step_with_its_factors(seed):
    rng = np.random.default_rng(seed)
    block, border = rng.choice([1, 1, 2, 3, 7]), rng.integers(20, 330)
    matrix, negative = bordered(rng, 1200 // block, block, border, rng.choice([1, 1, 0.9, 0.3]))
    order = rng.permutation(matrix.shape[0]) if seed % 2 else np.arange(matrix.shape[0])
    matrix = matrix[order][:, order]
    solver, values = solver_and_values(matrix)
    for tolerance in (1e-2, 1e-2, 0.1):
        assert solver.factorise(values.copy(), tolerance) == (negative, 0)
        assert backward_error(solver, matrix) < 1e-12 / tolerance

    # The same pattern, with values that delay no pivot.
    solver, values = solver_and_values(matrix + 1e4 * sparse.eye_array(order.size))
    analysis = solver._analysis
    ordering = analysis.ordering(np.full(order.size, -1, np.intc), Effort.QUICK)
    factors, scaled = Factors(analysis.pattern, ordering.layout(analysis.pattern)), Values(analysis.pattern)
    assert scaled.take(values) and factors.factorise(scaled.entries, 0.01, 0.01, 0.01, np.inf)
    assert factors.bytes <= 1.15 * ordering.bytes + 2**20
    assert ordering.bytes <= 24 * order.size * (border + block) + 2**21


@pytest.mark.parametrize("seed", range(6))
def test_nested_borders(seed):
    """Thin siblings whose rows belong to fronts all along the trunk."""
    rng = np.random.default_rng(seed)
    parts = [bordered(rng, 60, rng.integers(1, 4), rng.integers(20, 60), 0.8)[0] for _ in range(4)]
    inner = sparse.block_diag(parts).toarray()
    links = rng.normal(size=(len(inner), 260)) * (rng.random((len(inner), 260)) < rng.choice([0.1, 0.7]))
    matrix = np.block([[inner, links], [links.T, np.zeros((260, 260))]])
    solver, values = solver_and_values(sparse.csr_array(matrix))
    for sign in (1, -1):
        assert solver.factorise(sign * values, 0.01) == ((np.linalg.eigvalsh(sign * matrix) < 0).sum(), 0)
        assert backward_error(solver, sign * matrix) < 1e-11


def test_neither_threads_nor_the_width_of_vectors_change_a_bit(monkeypatch):
    matrix, solutions = random_graph(2600, 4), []
    for threads, is_wide in ((1, True), (2, True), (5, True), (1, False)):
        monkeypatch.setattr(sparse_solver, "thread_count", threads.__int__)
        solver, values = solver_and_values(matrix)
        allow_octets(is_wide)
        try:
            inertia = solver.factorise(values.copy(), 0.01)
        finally:
            allow_octets(True)
        solver.solve(x := np.ones(2600))
        solutions.append((inertia, x.tobytes()))
        assert solver.factors.layout.tallest > 900 and solver.factors.delayed
        assert backward_error(solver, matrix) < 1e-11
    assert len(set(solutions)) == 1


def test_factors_that_cannot_fit_are_refused_before_they_are_laid_out(monkeypatch):
    solver, values = solver_and_values(random_graph(8000, 4))
    monkeypatch.setattr(sparse_solver, "spare_bytes", lambda: 2**23)
    monkeypatch.setattr("presolve_tnlp.kkt.symbolic.Layout", None)
    with pytest.raises(MemoryError, match=r"would take \d\d MiB, and 8 MiB are free"):
        solver.factorise(values.copy(), 0.01)


def test_delays_may_not_outgrow_the_memory():
    solver, values = solver_and_values(random_graph(600, 4))
    solver.factorise(values.copy(), 0.1)
    factors = Factors(solver._pattern, solver.factors.layout, max_bytes=1e5)
    with pytest.raises(MemoryError, match="do not fit"):
        factors.factorise(solver._values.entries, 0.1, 0.1, 0.1, np.inf)


@pytest.mark.parametrize(
    "group, files, expected",
    [
        ("0::/", {}, 3000 * 1024),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 900, "job/memory.current": 500,
                          "job/memory.stat": "anon 450\nfile 50\nfile_dirty 7"}, 450),
        ("3:cpu:/\n2:memory:/box", {"memory/memory.limit_in_bytes": 900, "memory/memory.usage_in_bytes": 800,
                                    "memory/memory.stat": "cache 1\ntotal_cache 20"}, 120),
    ],
)  # fmt: skip
def test_spare_memory_is_the_least_of_the_machines_and_the_groups(tmp_path, group, files, expected):
    assert spare_bytes(tmp_path) == np.inf
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {
        "proc/meminfo": "MemTotal:  9000 kB\nMemAvailable:  2000 kB\nSwapFree:  1000 kB",
        "proc/self/cgroup": group,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert spare_bytes(tmp_path) == expected


def test_threads_follow_the_variables_for_blas(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    for text, expected in (("5", 5), ("", 3), ("many", 3)):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", text)
        assert thread_count() == expected


@pytest.fixture(scope="module")
def long_steps():
    solver, triplets = solver_and_values(random_graph(30000, 5))
    pattern, values = solver._pattern, Values(solver._pattern)
    values.take(triplets * 10 ** np.random.default_rng(0).uniform(-1, 1, triplets.size))
    values.entries[: pattern.size] = 0.0
    graph = merge_pairs(pattern, np.full(pattern.size, -1, np.intc))[:3]
    dense, entries = solver_and_values(random_graph(3000, 5))
    dense.factorise(entries.copy(), 1e-6)
    return {
        "minimum degree": lambda: minimum_degree(*graph),
        "dissection": lambda: dissect(*graph, 200),
        "matching": lambda: match_and_scale(pattern, values),
        "factorisation": lambda: dense.factorise(entries.copy(), 1e-6),
    }


@pytest.mark.parametrize("step", ["minimum degree", "dissection", "matching", "factorisation"])
def test_the_time_limit_breaks_into_long_steps(long_steps, step):
    with pytest.raises(OutOfTime), until(lambda: True):
        long_steps[step]()


def test_the_time_limit_breaks_into_a_front_that_delays_have_widened():
    """Most rows depend on others, so their columns all end in the root."""
    rng, checks = np.random.default_rng(0), []
    jacobian = sparse.hstack([rng.normal(size=(1800, 3)), sparse.block_diag(rng.normal(size=(100, 18, 2)))])
    solver, values = solver_and_values(
        sparse.block_array([[sparse.eye_array(203), jacobian.T], [jacobian, None]])
    )
    assert solver.factorise(values, 0.01).zero
    with until(lambda: checks.append(1)):
        solver.factors.factorise(solver._values.entries, 0.01, 0.01, 0.01, np.inf)
    assert solver.factors.layout.cost < 1e7 and len(checks) >= 2


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_a_signal_breaks_into_a_factorisation_and_leaves_it_usable(monkeypatch):
    monkeypatch.setattr(sparse_solver, "thread_count", lambda: 2)
    matrix = random_graph(3000, 5)
    solver, values = solver_and_values(matrix)
    inertia = solver.factorise(values.copy(), 0.01)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
            solver.factors.factorise(solver._values.entries, 0.01, 0.01, 0.01, np.inf)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    with pytest.raises(ValueError, match="complete factorisation"):
        solver.solve(np.ones(3000))
    assert solver.factorise(values.copy(), 0.01) == inertia and backward_error(solver, matrix) < 1e-11
