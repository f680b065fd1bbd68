"""MX graphs become SX where that is cheaper, and keep their values."""

import casadi
import numpy as np
import pytest

from presolve_tnlp.casadi import nlpsol
from presolve_tnlp.casadi.expansion import Expander

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def cheaper_form(function):
    return Expander().cheaper_form(function)


def long_step():
    state = end = casadi.MX.sym("state", 2)
    for _ in range(30):
        end = end + 0.01 * casadi.vertcat(end[1], -casadi.sin(end[0]))
    return casadi.Function("step", [state], [end, casadi.sumsqr(end)])


def oracle(rows, parts=1):
    x = casadi.vertcat(*(casadi.MX.sym("x", 60 // parts) for _ in range(parts)))
    p = casadi.MX.sym("p", 2, 2)
    return casadi.Function("nlp", [x, p], [casadi.sumsqr(x), rows(x, p)], ["x", "p"], ["f", "g"])


def chained(x, p):
    step, state, rows = long_step(), p[:, 0], []
    for k in range(30):
        state = step(state + x[2 * k : 2 * k + 2])[0]
        rows.append(state)
    return casadi.vertcat(*rows)


def mapped(x, p):
    return casadi.vec(p @ long_step().map(30)(casadi.reshape(x, 2, 30))[0])


def assert_same_values(old, new):
    x, p = np.random.default_rng(0).normal(size=60), np.array([[1, 2], [3, 4]])
    assert (old.name_in(), old.name_out()) == (new.name_in(), new.name_out())
    for found, expected in zip(new(x, p), old(x, p), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_graph_of_scalars_is_expanded():
    old = oracle(lambda x, p: casadi.vertcat(*(x[k] * casadi.sin(x[k + 1]) - p[0] for k in range(59))))
    assert cheaper_form(old).is_a("SXFunction")
    assert_same_values(old, cheaper_form(old))


@pytest.mark.parametrize("parts", [1, 5])
@pytest.mark.parametrize("rows", [chained, mapped])
def test_a_function_that_is_called_often_is_expanded_once(rows, parts):
    old = oracle(rows, parts)
    new = cheaper_form(old)
    (called,) = new.find_functions(0)
    step = called.get_function("f") if rows is mapped else called
    assert new.is_a("MXFunction") and step.is_a("SXFunction")
    assert_same_values(old, new)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, p: casadi.tanh(np.ones((60, 60)) @ x),
        lambda x, p: x[0].attachAssert(x[0] < 9, "too large"),
        lambda x, p: casadi.stop_diff(x[0], 1) + x[1],
        lambda x, p: casadi.interpolant("table", "linear", [[0, 1]], [1, 3])(x[0]),
        lambda x, p: casadi.solve(p, x[:2]),
    ],
)
def test_what_would_grow_or_change_stays_as_it_is(rows):
    old = oracle(rows)
    assert hash(cheaper_form(old)) == hash(old)


def test_derivatives_that_casadi_has_cached_do_not_hinder_expansion():
    x = casadi.MX.sym("x")
    old = casadi.Function("nlp", [x], [casadi.sin(x) * x])
    cached = old.jacobian()
    assert cached.name() in old.cache() and cheaper_form(old).is_a("SXFunction")


def test_the_users_own_derivatives_count():
    """The true slope of this norm is NaN at the start."""
    v, nominal = casadi.MX.sym("v", 2), casadi.MX.sym("nominal")
    slope = casadi.Function("jac_norm", [v, nominal], [v.T / (1e-12 + nominal)], ["v", "out_n"], ["jac_n_v"])
    own = {"custom_jacobian": slope, "jac_penalty": 0, "never_inline": True}
    norm = casadi.Function("norm", [v], [casadi.sqrt(casadi.sumsqr(v))], ["v"], ["n"], own)
    x = casadi.MX.sym("x", 2)
    opts = QUIET | {"ipopt.hessian_approximation": "limited-memory", "presolve.fallback": False}
    solver = nlpsol("s", "ipopt", {"x": x, "f": casadi.sumsqr(x - [3, 4]) + 2 * norm(x)}, opts)
    np.testing.assert_allclose(solver()["x"], [[2.4], [3.2]], atol=1e-6)
    assert solver.stats()["success"]
