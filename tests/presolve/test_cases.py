"""Small problems with known answers, each a kind of fault that presolvers are known for."""

import math

import casadi
import pytest
from support import (
    INF,
    Nlp,
    Variant,
    assert_kkt,
    eq,
    ge,
    le,
    needs_ipopt_3_14,
    sizes,
    solve,
    solve_checked,
    wrap,
)

from presolve_tnlp import CyIpoptEvaluationError

# name: (problem, x, objective, row multipliers or None, zL - zU or None)
CASES = {
    "alias": (lambda: Nlp(2, lambda x, y: (x**2 + y**2, [eq(x - 2 * y, 5)])), [1, -2], 5, [-2], [0, 0]),
    "nothing_left": (
        lambda: Nlp(2, lambda x, y: (x**2 + y**2, [eq(x, 1), eq(x + y, 3)])),
        [1, 2], 5, [2, -4], [0, 0],
    ),
    "fixed_by_bounds": (
        lambda: Nlp(2, lambda x, y: ((x - 2) ** 2 + (y - 3) ** 2, [eq(x + y, 1)]), [4, -INF], [4, INF]),
        [4, -3], 40, [12], [16, 0],
    ),
    "moved_bound": (
        lambda: Nlp(2, lambda x, y: ((x - 4) ** 2 + y**2, [eq(x + 2 * y)]), [-INF, -1]),
        [2, -1], 5, [4], [0, 6],
    ),
    "singleton_inequality": (
        lambda: Nlp(2, lambda x, y: ((x - 3) ** 2 + y**2, [ge(-2 * x, -2)])),
        [1, 0], 4, [-2], [0, 0],
    ),
    "linear_column": (lambda: Nlp(2, lambda x, y: (x**2 + 2 * y, [ge(x + y, 3)])), [1, 2], 5, [-2], [0, 0]),
    "rounded_surplus": (
        lambda: Nlp(2, lambda x, y: (x**2 + y**2, [eq(x, 0.1), eq(y, 0.2), eq(x + y, 0.3)])),
        [0.1, 0.2], 0.05, None, [0, 0],
    ),
    "just_past_a_bound": (
        lambda: Nlp(2, lambda x, y: (x**2 + y**2, [eq(x, 1 + 5e-9), eq(x + y, 3)]), [0, -INF], [1, INF]),
        [1, 2], 5, [2, -4], [0, 0],
    ),
    "too_many_equalities": (
        lambda: Nlp(2, lambda x, y: (x**2 + y**2, [eq(x + y, 1), eq(x - y), eq(2 * x + y, 1.5)])),
        [0.5, 0.5], 0.5, None, [0, 0],
    ),
    "repeated_row": (
        lambda: Nlp(3, lambda x, y, u: (u**2, [eq(x, 1), eq(y - x - u), eq(x, 1), eq(y, 3)])),
        [1, 3, 2], 4, None, [0, 0, 0],
    ),
    "named_sum": (
        lambda: Nlp(3, lambda x, y, w: ((y - 1) ** 2 + (w - 3) ** 2, [eq(x, 2), eq(w - (x + y) * y)])),
        [2, 1, 3], 0, [0, 0], [0, 0, 0],
    ),
    "chain_of_constants": (
        lambda: Nlp(3, lambda x, y, w: ((x - 1) ** 2 + y**2 + w**2, [eq(x, 4), eq(y - x, 1)])),
        [4, 5, 0], 34, [-16, -10], [0, 0, 0],
    ),
    "two_aliases": (
        lambda: Nlp(3, lambda x, y, w: (x**2 + y**2 + w**2 - 18 * w, [eq(x - y), eq(y - 2 * w)])),
        [2, 2, 1], -9, [-4, -8], [0, 0, 0],
    ),
}  # fmt: skip


def case(name):
    return CASES[name][0]()


@pytest.mark.parametrize("options", [{}, {"auxiliary": False}, {"aggregation": "lm"}], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_known_answer(name, options, engine):
    _, x, objective, row_duals, bound_duals = CASES[name]
    info = solve_checked(case(name), engine=engine, **options)
    assert info["x"] == pytest.approx(x, abs=1e-6)
    assert info["obj_val"] == pytest.approx(objective, abs=1e-6)
    assert info["mult_x_L"] - info["mult_x_U"] == pytest.approx(bound_duals, abs=1e-6)
    if row_duals is not None:
        assert info["mult_g"] == pytest.approx(row_duals, abs=1e-6)


def test_a_problem_solved_outright_takes_no_iteration(engine):
    info = solve(case("nothing_left"), engine=engine)
    assert (*sizes(info), info["presolve"].iterations) == (0, 0, 0)
    assert info["x"].tolist() == [1, 2]


def test_one_degree_of_freedom_remains():
    assert sizes(solve(case("named_sum"))) == (1, 0)
    assert sizes(solve(case("two_aliases"))) == (1, 0)


@pytest.mark.parametrize("kept", [0, 1])
def test_a_protected_row_stays(kept):
    assert sizes(solve_checked(case("two_aliases"), keep_constraints=[kept])) == (2, 1)


def test_maximising_flips_the_multipliers(engine):
    problem = Nlp(2, lambda x, y: (-((x - 2) ** 2) - (y - 3) ** 2, [le(x + y, 1)]), ub=[INF, 0.5])
    info = solve(problem, {"obj_scaling_factor": -1.0}, engine=engine)
    assert_kkt(problem, info, sense=-1)
    assert [info["obj_val"], *info["mult_g"], info["mult_x_U"][1]] == pytest.approx([-8.5, -3, -2], abs=1e-6)


@pytest.mark.parametrize("absent", [1e19, 2e19, INF])
def test_every_spelling_of_infinity(absent):
    problem = Nlp(
        3,
        lambda x, y, s: ((x - 5) ** 2 + (y - 5) ** 2, [(-absent, x + y, 4), eq(s - 1e-3 * x)]),
        [-absent, 0, -absent],
        [absent] * 3,
    )
    info = solve_checked(problem)
    assert [*info["x"][:2], info["mult_g"][0]] == pytest.approx([2, 2, 6], abs=1e-6)


@pytest.mark.parametrize("ipopt", [{}, {"dependency_detector": "mumps"}], ids=str)
def test_contradicting_rows_never_end_in_success(ipopt, engine):
    problem = Nlp(2, lambda x, y: (0 * x, [eq(x + y, 1), eq(x - y), eq(x, 0.8)]))
    assert solve(problem, ipopt, engine=engine, fallback=True)["status"] == 2


def test_a_leftover_alias_gets_a_value_inside_its_bounds():
    problem = Nlp(3, lambda x, y, w: ((w - 1) ** 2, [eq(x - y)]), [-INF, 2, -INF], [INF, 5, INF], [0, 0, 0])
    x, y, w = solve_checked(problem)["x"]
    assert x == y and 2 <= y <= 5 and w == pytest.approx(1)


@pytest.mark.parametrize("error", [ValueError, CyIpoptEvaluationError])
def test_callbacks_that_raise_outside_their_domain(error, engine):
    smooth = Nlp(2, lambda x, y: (-y, [eq(casadi.log(x) - y), le(3 * x, 6)]), x0=[1, 0])

    def guarded(function):
        def call(x, *rest):
            if x[0] <= 0:
                raise error("x must be positive")
            return function(x, *rest)

        return call

    names = ("objective", "gradient", "constraints", "jacobian", "hessian")
    problem = Variant(smooth, **{name: guarded(getattr(smooth, name)) for name in names})
    info = solve_checked(problem, engine=engine)
    assert [*info["x"], *info["mult_g"]] == pytest.approx([2, math.log(2), -1, 1 / 6], abs=1e-6)
    assert info["presolve"].n_reduced == 1


def test_the_wrong_root_proves_nothing():
    problem = Nlp(2, lambda x, y: (y**2, [eq(x**2, 4), ge(x + y, 2.5)]), ub=[INF, 1], x0=[-1, 0])
    info = solve(problem, fallback=True)
    report = info["presolve"]
    assert report.rejections["block: root violates another row"] == 1
    assert report.infeasibility is None or not report.infeasibility.proved
    assert info["status"] == 2 or info["x"] == pytest.approx([2, 0.5], abs=1e-6)


def test_every_callback_sees_the_whole_problem(engine):
    needs_ipopt_3_14()
    base, seen = case("chain_of_constants"), []

    def intermediate(_mode, _iteration, objective, *_):
        seen.append((objective, nlp.get_current_iterate()["x"]))

    def objective(x):
        assert x.shape == (3,)
        return base.objective(x)

    nlp = wrap(Variant(base, objective=objective, intermediate=intermediate), engine=engine)
    nlp.solve(base.x0)
    assert len(seen) >= 2
    for value, x in seen:
        assert x[:2].tolist() == [4, 5] and value == pytest.approx(base.objective(x))
