"""The programs against CasADi's derivatives of the whole graph. Nothing here has CasADi load a library."""

from itertools import pairwise

import casadi
import numpy as np
import pytest

from presolve_tnlp.shapes import cutting, tape
from presolve_tnlp.shapes.derivatives import ShapeDerivatives
from presolve_tnlp.shapes.directions import DirectionalDerivatives
from presolve_tnlp.shapes.tape import BINARY_CODES, KNOWN_CODES, Declined, Tape, triplets

OPERATORS = sorted(KNOWN_CODES - {casadi.OP_CONST, casadi.OP_INPUT})
ARITHMETIC = [casadi.OP_ADD, casadi.OP_SUB, casadi.OP_MUL, casadi.OP_MUL, casadi.OP_NEG, casadi.OP_TWICE]
TAME = [*ARITHMETIC, casadi.OP_SIN, casadi.OP_TANH, casadi.OP_ATAN, casadi.OP_FMAX, casadi.OP_FABS]
# Below -0.7, CasADi's own has seven digits.
EXACT = [code for code in OPERATORS if code != casadi.OP_ERFINV]
EDGES = [-np.inf, -2.5, -1, -0.5, -0.0, 0, 1e-9, 0.5, 1 - 1e-6, 1, 2, 3.5, np.inf, np.nan]


def applied(code, a, b):
    return casadi.SX.binary(code, a, b) if code in BINARY_CODES else casadi.SX.unary(code, a)


def derivatives_of(x, p, f, g):
    return ShapeDerivatives(Tape.of(casadi.Function("nlp", [x, p], [f, g])), x.numel(), p.numel())


def directional_derivatives_of(x, p, f, g):
    function = casadi.Function("nlp", [x, p], [f, g])
    return DirectionalDerivatives(
        Tape.of(function), x.numel(), p.numel(), lambda: triplets(function.jac_sparsity(1, 0))
    )


def dense(values, pattern, shape):
    matrix = np.zeros(shape)
    matrix[pattern] = values
    return matrix


class Comparison:
    def __init__(self, x, p, f, g, method=derivatives_of):
        self.ours, self.n, self.m = method(x, p, f, g), x.numel(), g.numel()
        factor, multipliers = casadi.SX.sym("factor"), casadi.SX.sym("multipliers", self.m)
        curvature, slopes = casadi.hessian(factor * f + casadi.dot(multipliers, g), x)
        self.jacobian, self.hessian = casadi.jacobian(g, x), casadi.triu(curvature)
        outputs = [f, g, casadi.gradient(f, x), self.jacobian, self.hessian, slopes]
        self.theirs = casadi.Function("all", [x, p, factor, multipliers], outputs)

    def pairs(self, *inputs):
        ours, n, (x, p, _, _) = self.ours, self.n, inputs
        found = [
            ours.objective(x, p),
            ours.constraints(x, p),
            ours.gradient(x, p),
            dense(ours.jacobian[0](x, p), ours.jacobian[1], (self.m, n)),
            dense(ours.hessian[0](*inputs), ours.hessian[1], (n, n)),
            ours.lagrangian_gradient(*inputs)[:n],
        ]
        expected = (matrix.full().ravel() for matrix in self.theirs(*inputs))
        return zip(map(np.ravel, found), expected, strict=True)

    def assert_same_patterns(self):
        np.testing.assert_array_equal(self.ours.jacobian[1], triplets(self.jacobian.sparsity()))
        np.testing.assert_array_equal(self.ours.hessian[1], triplets(self.hessian.sparsity()))


def random_model(rng, operators):
    """Elements of a few recipes. Some differ in one step, and they share variables, nodes and sums."""
    x, p = casadi.SX.sym("x", rng.integers(5, 60)), casadi.SX.sym("p", rng.integers(1, 8))
    xs, ps = x.elements(), p.elements()
    common = [xs[0] / 7, casadi.sin(ps[0]) * ps[-1] + 2, casadi.SX(1.5), ps[0]]
    total, f, rows = casadi.sum1(x) * 0.1, casadi.SX(rng.normal()), []
    for _ in range(rng.integers(1, 4)):
        steps = [(rng.choice(operators), *rng.integers(0, 9 + k, 2)) for k in range(rng.integers(1, 25))]
        is_chained, is_total, is_scaled = rng.random(3) < 0.25
        cost, previous = 0, xs[1]
        for _ in range(rng.choice([1, 2, 3, 5, 17, 70])):
            made = [xs[k] for k in rng.integers(0, len(xs), 3)] + common
            made += [casadi.SX(rng.choice([0, 1, 2, rng.normal(), rng.normal()])), ps[rng.integers(len(ps))]]
            for code, a, b in steps:
                code = rng.choice(operators) if rng.random() < 0.01 else code
                made.append(applied(int(code), made[-1 - a // 2], made[b]))
            rows.append(made[-1] / 3 - xs[rng.integers(len(xs))] + (previous if is_chained else 1))
            rows += [made[-2] + total] if is_total else []
            cost, previous = cost - rng.normal() * made[-3] + made[-1] ** 2, made[-1]
        f += cost * common[0] if is_scaled else cost
    return x, p, f, casadi.vertcat(*rows, xs[2], ps[0] ** 2, 4, rows[0])


@pytest.fixture(params=[derivatives_of, directional_derivatives_of])
def method(request, monkeypatch):
    monkeypatch.setattr(cutting, "LARGEST_SHARE", 1e6)
    return request.param


@pytest.mark.parametrize("code", OPERATORS)
def test_along_the_edges_an_operator_gives_a_finite_matrix_where_casadi_does(code):
    """A slope that is no number spreads further here, but Ipopt refuses the whole matrix either way."""
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    g = applied(code, x[0], x[1])
    comparison = Comparison(x, p, g, g, directional_derivatives_of)
    for point in [(a, b) for a in (-2.5, -1, 0, 0.5, 1) for b in (-1, 0, 0.5, 1)]:
        for found, expected in comparison.pairs(point, [0], [1], [1]):
            assert np.isfinite(found).all() == np.isfinite(expected).all()
            if np.isfinite(expected).all():
                np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("code", OPERATORS)
def test_an_operator_has_casadis_values_and_slopes_at_kinks_and_beyond_its_domain(code):
    points = np.array([(a, b) for a in EDGES for b in (EDGES if code in BINARY_CODES else [0])])
    x, p = casadi.SX.sym("x", points.size), casadi.SX.sym("p")
    g = casadi.vertcat(*(applied(code, x[k], x[k + 1]) for k in range(0, points.size, 2)))
    comparison = Comparison(x, p, casadi.sum1(g), g)
    # Behind a step, CasADi's own pattern has zeros that depend on the size of the graph.
    if code not in (casadi.OP_FMOD, casadi.OP_REMAINDER, casadi.OP_COPYSIGN, casadi.OP_IF_ELSE_ZERO):
        comparison.assert_same_patterns()
    for found, expected in comparison.pairs(points.ravel(), [0], [1], np.ones(len(points))):
        np.testing.assert_allclose(found, expected, rtol=1e-9 if code == casadi.OP_ERFINV else 1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_graph_has_casadis_derivatives(method, seed):
    rng = np.random.default_rng(seed)
    x, p, f, g = random_model(rng, TAME if seed % 2 else EXACT + 8 * ARITHMETIC)
    comparison = Comparison(x, p, f, g, method)
    np.testing.assert_array_equal(comparison.ours.jacobian[1], triplets(comparison.jacobian.sparsity()))
    for _ in range(3):
        inputs = [rng.uniform(-1, 1, size) for size in (x.numel(), p.numel(), 1, g.numel())]
        (_, objective), (_, rows), *_ = pairs = list(comparison.pairs(*inputs))
        # Where a value is no number, Ipopt asks for no derivative.
        is_defined = np.isfinite(objective).all() and np.isfinite(rows).all()
        for found, expected in pairs:
            is_whole = method is derivatives_of or np.isfinite(expected).all()
            known = np.isfinite(expected) & ((is_defined and is_whole) | np.isfinite(found))
            scale = np.abs(expected[known]).max(initial=1)
            np.testing.assert_allclose(found[known], expected[known], rtol=1e-9, atol=1e-12 * scale)


@pytest.mark.parametrize("seed", range(12))
def test_an_entry_that_is_not_said_to_vary_stays_the_same(method, seed):
    rng = np.random.default_rng(seed)
    x, p, f, g = random_model(rng, [*ARITHMETIC, casadi.OP_SIN])
    ours, moving = method(x, p, f, g), rng.random(x.numel()) < 0.3
    here, parameters = rng.normal(size=x.numel()), rng.normal(size=p.numel())
    there = here + moving * rng.normal(size=x.numel())
    for program, varies in zip((ours.jacobian[0], ours.gradient), ours.varying(moving), strict=True):
        changes = program(here, parameters) != program(there, parameters)
        assert not (changes & ~varies).any() and changes.sum() >= varies.sum() // 2


def rates(state, push):
    return casadi.vertcat(state[1], push - casadi.sin(state[0]))


def shooting(states, pushes, step):
    middle = [states[:, k] + step / 2 * rates(states[:, k], pushes[k]) for k in range(pushes.numel())]
    return [states[:, k + 1] - states[:, k] - step * rates(at, pushes[k]) for k, at in enumerate(middle)]


def trapezoids(states, pushes, step):
    slopes = [rates(states[:, k], pushes[k]) ** 3 for k in range(pushes.numel())]
    pairs = enumerate(pairwise(slopes))
    return [states[:, k + 1] - states[:, k] - step / 2 * (a + b) for k, (a, b) in pairs]


@pytest.mark.parametrize("has_free_time", [False, True])
@pytest.mark.parametrize("rows", [shooting, trapezoids])
def test_the_shapes_do_not_grow_with_the_horizon(rows, has_free_time):
    sizes = []
    for count in (100, 300):
        states, pushes = casadi.SX.sym("states", 2, count + 1), casadi.SX.sym("pushes", count)
        duration, p = casadi.SX.sym("duration"), casadi.SX.sym("p")
        step = (duration if has_free_time else p) / count
        x, g = casadi.veccat(states, pushes, duration), casadi.vertcat(*rows(states, pushes, step))
        comparison = Comparison(x, p, step * casadi.sumsqr(pushes), g)
        comparison.assert_same_patterns()
        inputs = [np.cos(np.arange(size)) for size in (x.numel(), 1, 1, g.numel())]
        for found, expected in comparison.pairs(*inputs):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)
        sizes.append(sum(len(shape.code) for shape in comparison.ours.cut.shapes))
    assert sizes[0] == sizes[1]


def test_values_round_exactly_as_in_casadi():
    x, p = casadi.SX.sym("x", 200), casadi.SX.sym("p")
    g = 1e-3 * (x[1:] - 1e9) + casadi.exp(x[:-1] / 1e9) / 3
    point = 1e9 + np.random.default_rng(0).normal(size=200)
    expected = casadi.Function("g", [x], [g])(point).full().ravel()
    np.testing.assert_array_equal(derivatives_of(x, p, x[0], g).constraints(point, [0]), expected)


def test_a_branch_that_is_not_taken_hides_its_nan(method):
    x, p = casadi.SX.sym("x", 200), casadi.SX.sym("p")
    g = casadi.if_else(x[0::2] > 0, casadi.sqrt(x[0::2]) * x[1::2], x[1::2])
    found = method(x, p, x[0], g).jacobian[0](-np.ones(200), [0])
    np.testing.assert_array_equal(found, np.tile([0, 1], 100))


def test_a_graph_that_does_not_repeat_is_declined():
    x, p, rng = casadi.SX.sym("x", 20), casadi.SX.sym("p"), np.random.default_rng(0)
    made = x.elements()
    for _ in range(500):
        made.append(applied(int(rng.choice(TAME)), made[-1], made[rng.integers(len(made))]))
    with pytest.raises(Declined, match="little of it repeats"):
        derivatives_of(x, p, made[-1], casadi.vertcat(*made[-50:]))


@pytest.mark.parametrize("seed", range(6))
def test_both_ways_of_reading_give_the_same_tape(seed, monkeypatch):
    x, p, f, g = random_model(np.random.default_rng(seed), OPERATORS)
    function = casadi.Function("nlp", [x, p], [f, casadi.vertcat(g, 5e-324 * x[0], -np.inf, np.nan, np.pi)])
    with monkeypatch.context() as patched:
        patched.delattr(tape, "_one_by_one")
        listed = Tape.of(function)
    text = function.export_code("matlab")
    # As if another version of CasADi had another listing.
    for changed in (
        "",
        text[: len(text) // 2],
        text.replace(" = ", " := "),
        text.replace("w1", "w99999999999"),
    ):
        function.export_code = lambda _, changed=changed: changed
        slow = Tape.of(function)
        is_constant = listed.nodes[:, 0] == casadi.OP_CONST
        np.testing.assert_array_equal(slow.nodes[~is_constant], listed.nodes[~is_constant])
        np.testing.assert_array_equal(slow.constants[slow.nodes[is_constant, 1]], listed.constants)
        np.testing.assert_array_equal(slow.roots, listed.roots)
