"""Values and derivatives of `.nl` expressions, against known values, differences and CasADi."""

import copy
import gzip
import math
import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest
from nl_files import nl_bytes
from support import assert_derivatives, jacobian_matrix

from presolve_tnlp import read_model
from presolve_tnlp.model.problem import symmetric_matrix
from presolve_tnlp.numerics import sparse

X = np.array([0.3, 0.6, 1.4])


@pytest.fixture
def read(tmp_path):
    def model(*arguments, **parts):
        (tmp_path / "m.nl").write_bytes(nl_bytes(*arguments, **parts))
        return read_model(tmp_path / "m.nl")

    return model


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("tree", "value"),
    [
        ("o4 v2 v1", 0.2), ("o5 v0 v2", 0.3**1.4), ("o5 n2 v2", 2**1.4), ("o5 o16 v0 n3", -0.027),
        ("o6 v2 v0", 1.1), ("o6 v0 v2", 0), ("o11 3 v1 v0 v2", 0.3), ("o12 3 v1 v2 v0", 1.4),
        ("o48 v0 o16 v2", math.atan2(0.3, -1.4)), ("o55 o16 v2 v0", -4), ("o56 o3 v2 n0.0011 n2", 1300),
        ("o57 o3 v2 n9 n2", 0.16), ("o57 o2 v2 n111 n-1", 160), ("o57 n2.5 n0", 2),
        ("o58 o3 v2 n-9 n2", -0.15), ("o58 o2 v2 n111 n-1", 150), ("o58 n0.29 n2", 0.29),
        ("o59 3 o22 v0 v1 o29 v0 v1 o30 v0 v1", 2), ("o60 4 n2 n2 v0 n2", 2), ("o61 3 ha hb ha", 1),
        ("o62 n1 o59 1 n7", 1), ("o63 n0 o59 1 n7", 0), ("o66 n1 n1", 1), ("o67 n1 n1", 0), ("o68 n0 n1", 1),
        ("o69 n1 n1", 0), ("o70 2 v0 n0", 0), ("o70 1 v0", 1), ("o71 2 n0 v0", 1), ("o72 n0 n0 n1", 1),
        ("o73 v0 n5", 1), ("o74 3 v0 v1 v0", 0), ("o75 3 v0 v1 v0", 1), ("o34 v0", 0), ("o77 v0", 0.09),
        ("o79 v2", 1 / (1 + math.exp(-1.4))), ("o79 o2 v2 n-900", 0), ("o80 o16 v2 v1", -(1.4**0.6)),
        ("o20 v0 o43 n-1", 1), ("o21 n0 o43 n-1", 0), ("o37 o2 v2 n900", 1),
        ("o35 o22 v0 v1 o2 v0 v1 o39 o16 v0", 0.18), ("o2 v2 o35 o29 v0 v1 o43 o16 v0 o77 v1", 0.504),
    ],
)  # fmt: skip
def test_operators(read, tree, value, binary):
    model = read([tree], f"o2 v0 o41 {tree}", binary=binary)
    assert [model.constraints(X)[0], model.objective(X)] == pytest.approx([value, 0.3 * math.sin(value)])
    assert_derivatives(model, X)


@pytest.mark.parametrize(
    ("tree", "x", "slopes"),
    [
        ("o15 v0", [0, 0], [1, 0]),
        ("o11 2 v0 v1", [1, 1], [1, 0]),
        ("o12 3 n0 v1 v0", [1, 1], [0, 1]),
        ("o6 v0 v1", [1, 1], [1, -1]),
        ("o5 v0 v1", [0, 2], [0, 0]),
        ("o5 v0 v1", [0, 1], [1, 0]),
        ("o5 n0 v1", [0, 0.5], [0, 0]),
        ("o5 v0 n1.5", [0, 0], [0, 0]),
        ("o64 3 n-1 n-2 n5 n1 n3 v0", [1, 0], [5, 0]),
        ("o64 3 n-1 n-2 n5 n1 n3 v0", [-2, 0], [-1, 0]),
        ("o64 2 n-1 n0 n5 v0", [0, 0], [5, 0]),
    ],
)
def test_slopes_at_kinks_are_those_of_ampls_library(read, tree, x, slopes):
    assert read([], tree, n=2).gradient(x).tolist() == slopes


@pytest.mark.parametrize(
    ("tree", "defined_up_to"),
    [
        ("o43 v0", -1), ("o43 o1 v0 n1", -1), ("o49 o3 n1 v0", -1), ("o44 o43 v0", -1), ("o22 o43 v0 n1", -1),
        ("o11 2 n1 o43 v0", -1), ("o5 o43 v0 n0", -1), ("o2 n0 o43 v0", -1), ("o3 n1 o44 o0 v0 n999", -1),
        ("o3 v1 n0", -1), ("o39 v0", 0), ("o77 o39 v0", 0), ("o39 o77 v0", 0), ("o51 o0 v0 n1", 0),
        ("o5 o1 v0 n1 v1", 0), ("o5 v0 n1.5", 1),
    ],
)  # fmt: skip
def test_an_error_anywhere_in_a_row_is_nan_in_that_row_alone(read, tree, defined_up_to):
    model, x = read([tree, "o77 v2"]), np.array([0.0, 2.0, 3.0])
    values, jacobian = model.constraints(x), jacobian_matrix(model, x).toarray()
    assert np.isnan(values[0]) == (defined_up_to < 0) and values[1] == 9
    assert np.isnan(jacobian[0]).any() == (defined_up_to < 1) and jacobian[1].tolist() == [0, 0, 6]
    assert not np.isinf(jacobian).any()
    if defined_up_to >= 0:
        assert np.isnan(model.hessian(x, [1, 1], 1)).any()


def test_a_shared_expression_may_fail_where_no_branch_uses_it(read):
    rows = ["o35 o29 v0 n1 o2 v3 v3 o2 v0 v1", "o41 o35 o29 v0 n1 v3 v2"]
    model = read(rows, defined=["o39 o1 v0 n1"])
    assert model.constraints(X) == pytest.approx([0.18, math.sin(1.4)])
    assert_derivatives(model, X)


def random_tree(random, depth, variables):
    """Smooth and bounded, with sums long enough to be set apart."""
    kind = random.integers(9) if depth else random.integers(2)
    if kind < 2:
        return f"v{random.integers(variables)}" if random.random() < 0.8 else f"n{random.normal():.3f}"
    count = (2, 2, 2, 1, 2, 1, random.integers(1, 12))[kind - 2]
    parts = [random_tree(random, random.integers(depth // 2, depth), variables) for _ in range(count)]
    sum_of_all = f"o3 o54 {count} {'{} ' * count} n{count}"
    unary = random.choice(["o41", "o46", "o37", "o49", "o50", "o79", "o16"]) + " {}"
    layouts = ("o2 {} {}", "o1 {} {}", "o3 {} o0 n2 o77 {}", unary, "o5 o0 n2 o41 {} o46 {}", "o77 o37 {}")
    return (*layouts, sum_of_all)[kind - 2].format(*parts)


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_match_casadi_and_differences(read, seed):
    random, n = np.random.default_rng(seed), 2 + seed % 9
    defined = [random_tree(random, 3, n + k) for k in range(seed % 5)]
    rows = [random_tree(random, 5, n + len(defined)) for _ in range(6)]
    # Many rows of one shape fill more than one set of lanes.
    rows += [f"o2 o41 v{random.integers(n)} o0 n{k} v{random.integers(n)}" for k in range(70)]
    model = read(rows, random_tree(random, 5, n + len(defined)), n, defined=defined, binary=seed % 2)
    x = random.uniform(-1, 1, n)
    assert_matches_casadi(model, x)
    assert_derivatives(model, x)


def assert_matches_casadi(model, x):
    """Products with random vectors, which are cheap for CasADi to set up."""
    random, symbol = np.random.default_rng(0), casadi.MX.sym("x", model.n)
    weights, direction = random.normal(size=model.m), random.normal(size=model.n)
    f, g = model.casadi_function(symbol)
    slopes = casadi.gradient(0.7 * f + casadi.dot(weights, g), symbol)
    outputs = [f, g, slopes, casadi.jtimes(slopes, symbol, direction)]
    ours = (
        model.objective(x),
        model.constraints(x),
        0.7 * model.gradient(x) + jacobian_matrix(model, x).T @ weights,
        symmetric_matrix(model.hessianstructure(), model.hessian(x, weights, 0.7), model.n) @ direction,
    )
    for found, expected in zip(ours, casadi.Function("all", [symbol], outputs)(x), strict=True):
        expected = expected.full().ravel()
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max(initial=0))


def test_the_corpus_matches_casadi(corpus_folder):
    """A few files of each folder. CasADi has no external functions to compare with."""
    folders = [sorted(folder.glob("*.nl.gz")) for folder in sorted(corpus_folder.iterdir())]
    paths = [path for files in folders for path in files[:: max(1, len(files) // 6)]]
    paths = [path for path in paths if path.stat().st_size < 300_000]
    paths = [path for path in paths if b"\nF0 " not in gzip.decompress(path.read_bytes())]
    assert len(paths) > 25
    for path in paths:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(integer|ordered sets)")
            model = read_model(path)
        step = np.random.default_rng(0).uniform(0.001, 0.01, model.n) * (1 + np.abs(model.x0))
        assert_matches_casadi(model, np.clip(model.x0 + step, model.lb, model.ub))


def sum_of(terms):
    return f"o54 {len(terms)} {' '.join(terms)}"


LARGE = {
    "a dense row and a dense column": lambda n: {
        "rows": [sum_of([f"o77 v{k}" for k in range(n)]), *(f"o2 v0 v{k}" for k in range(n))], "n": n
    },
    "deep nesting": lambda n: {"objective": "o41 o0 v1 " * n + "v0"},
    "the largest of many": lambda n: {"objective": f"o12 {n} " + " ".join(f"v{k}" for k in range(n)), "n": n},
    "a running total": lambda n: {
        "defined": ["v0", *(f"o0 v{n + k - 1} o77 v{k}" for k in range(1, n))],
        "objective": f"v{2 * n - 1}", "n": n,
    },
    "each definition used twice": lambda n: {
        "defined": [f"o2 o41 v{k + 2} o46 v{k + 2}" for k in range(n)], "objective": f"v{n + 2}"
    },
    "dense least squares": lambda n: {
        "objective": sum_of(["o77 " + sum_of([f"v{k}" for k in range(100)])] * (n // 100)), "n": 100
    },
}  # fmt: skip


@pytest.mark.parametrize("shape", LARGE)
def test_memory_is_linear_in_the_file(tmp_path, shape):
    path = tmp_path / "large.nl"
    size = path.write_bytes(nl_bytes(**LARGE[shape](20_000)))
    tracemalloc.start()
    try:
        model = read_model(path)
        hessian = model.hessian(np.full(model.n, 0.5), np.ones(model.m), 1.0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.isfinite(hessian).all() and peak < 100 * size


def test_a_hessian_past_the_limit_is_refused_and_only_when_asked_for(read, monkeypatch):
    monkeypatch.setattr("presolve_tnlp.formats.nl.graph_functions.MAX_ENTRIES", 1000)
    model = read([], "o77 " + sum_of([f"v{k}" for k in range(100)]), 100)
    assert model.gradient(np.ones(100)).tolist() == [200] * 100
    with pytest.raises(ValueError, match=r"m\.nl: the Hessian is past the size limit.*limited-memory"):
        model.hessianstructure()


def test_kinks_and_steps_are_not_linear_to_any_witness(read):
    model = read(["o15 v0", "o13 v1", "o3 o1 v2 v0 n2"])
    facts = model._presolve_facts
    assert facts.linear_rows.tolist() == facts.linear_columns.tolist() == [False, False, True]
    assert model.hessianstructure()[0].tolist() == [0, 1] and model.jacobianstructure()[1].tolist() == [
        0,
        1,
        0,
        2,
    ]


def test_copies_and_threads_give_the_same_numbers(read):
    model = read([f"o2 v3 o41 o0 v{k % 3} n{k}" for k in range(3000)], defined=["o2 v0 v1"])
    points = list(np.random.default_rng(0).normal(size=(40, 3)))
    expected = [model.jacobian(x).tolist() for x in points]
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        with ThreadPoolExecutor(4) as pool:
            assert [values.tolist() for values in pool.map(twin.jacobian, points)] == expected


def test_numbers_are_read_exactly(read):
    random = np.random.default_rng(0)
    numbers = [
        float(f"{value:.{random.integers(1, 18)}g}") for value in np.exp(20 * random.normal(size=2000))
    ]
    assert read([f"n{-number!r}" for number in numbers]).constraints(X).tolist() == [-k for k in numbers]


def coupled_rows(tmp_path, count):
    """Rows that share a defined variable: a smoothed minimum, a product, and a linear row, in turn."""
    kinds = ["o1 v{0} o39 o0 o5 o1 v{1} n1e5 n2 n1e-6", "o0 o2 v{0} v{2} o44 v{1}", "o0 v{0} o2 n3 v{1}"]
    rows = [kinds[k % 3].format(k, (k + 1) % count, count) for k in range(count)]
    (path := tmp_path / "rows.nl").write_bytes(
        nl_bytes(rows, n=count, defined=["o41 o2 v0 o54 4 v1 v2 v3 v4"])
    )
    return read_model(path)


@pytest.mark.parametrize("count", [9, 3000])
def test_some_rows_alone_have_their_values_and_slopes(tmp_path, count):
    model, random = coupled_rows(tmp_path, count), np.random.default_rng(0)
    x, rows = random.uniform(0.5, 1.5, count), random.permutation(count)[:6]
    alone = vars(model)["_presolve_facts"].some_rows(rows)
    assert alone.inputs.size <= 20
    np.testing.assert_allclose(alone.values(x[alone.inputs]), model.constraints(x)[rows], 1e-14)
    slopes = sparse.with_values(alone.pattern, alone.slopes(x[alone.inputs])).toarray()
    np.testing.assert_allclose(slopes, jacobian_matrix(model, x)[rows][:, alone.inputs].toarray(), 1e-14)


def test_a_slope_varies_although_all_probes_find_it_level(tmp_path):
    model = coupled_rows(tmp_path, 9)
    (rows, columns), varying = model.jacobianstructure(), vars(model)["_presolve_facts"].varying
    entries = varying(np.zeros(9, dtype=bool))[0]
    assert columns[entries & (rows == 6)].tolist() == [7] and not entries[rows == 8].any()
    assert entries[rows == 7].all() and not varying(np.arange(9) == 7)[0][rows == 6].any()
