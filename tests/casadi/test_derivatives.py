"""The option `derivatives`: when ours are used, and that nothing but the time shows it."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest

import presolve_tnlp
from presolve_tnlp.casadi import Opti, nlpsol
from presolve_tnlp.shapes import derivatives, functions
from presolve_tnlp.shapes.functions import ShapeFunctions

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
STRICT = QUIET | {"presolve": {"fallback": False}}
INPUTS = {"p": [0.8, 0.3], "lbx": -2, "ubx": 2, "lbg": 0, "ubg": 0}
GRID = np.linspace(-3, 3, 9)
TABLES = {
    "spline": casadi.interpolant("spline", "bspline", [GRID], np.sin(GRID)),
    "linear": casadi.interpolant("linear", "linear", [GRID], np.sin(GRID)),
    "surface": casadi.interpolant("surface", "bspline", [GRID, GRID], np.outer(np.cos(GRID), GRID).ravel()),
    "pair": casadi.interpolant("pair", "linear", [GRID, GRID], np.sin(np.arange(162.0))),
}


def pendulum(kind=casadi.SX, gravity=casadi.sin, count=60):
    state, push, p = kind.sym("state", 2), kind.sym("push"), kind.sym("p", 2)
    end = state
    for _ in range(3):
        end = end + 0.05 * casadi.vertcat(end[1], push - casadi.exp(p[1]) * gravity(end[0]))
    step = casadi.Function("step", [state, push, p], [end])
    states, pushes = kind.sym("states", 2, count + 1), kind.sym("pushes", 1, count)
    rows = [states[:, 0] - p, states[:, 1:] - step.map(count)(states[:, :-1], pushes, p)]
    cost = casadi.sumsqr(states - p[1] ** 2) + casadi.sumsqr(pushes)
    return {"x": casadi.veccat(states, pushes), "p": p, "f": cost, "g": casadi.veccat(*rows)}


def single_shooting(kind=casadi.SX, gravity=casadi.sin, count=30):
    pushes, p = kind.sym("pushes", count), kind.sym("p", 2)
    state, cost = p, casadi.sumsqr(pushes)
    for k in range(8 * count):
        state = state + 0.01 * casadi.vertcat(state[1], pushes[k // 8] - p[1] ** 2 * gravity(state[0]))
        cost += 0.1 * casadi.sumsqr(state) if k % 8 == 0 else 0
    return {"x": pushes, "p": p, "f": cost, "g": state}


def report_of(nlp, opts=STRICT, inputs=INPUTS):
    """After making sure that the results are CasADi's."""
    ours = nlpsol("ours", "ipopt", nlp, opts)
    plain = casadi.nlpsol("plain", "ipopt", nlp, {k: v for k, v in opts.items() if k != "presolve"})
    for scale in (1, 0.5):
        given = inputs | {"p": scale * np.array(inputs["p"])}
        found, expected = ours(**given), plain(**given)
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-5, atol=1e-5, err_msg=name)
    assert ours.stats()["success"]
    return ours.stats()["presolve"]


def says(report, words):
    return report.derivatives == "casadi" and any(words in note for note in report.notes)


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
@pytest.mark.parametrize(
    "opts",
    [
        {},
        {"expand": True},
        {"calc_lam_x": True, "no_nlp_grad": False},
        {"convexify_strategy": "eigen-clip"},
        {"ipopt.hessian_approximation": "limited-memory", "ipopt.tol": 1e-9},
        {"presolve": {"fallback": False, "linear": True}},
    ],
)
def test_a_model_that_repeats_has_casadis_results(kind, opts):
    assert report_of(pendulum(kind), STRICT | opts).derivatives == "builtin"


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
@pytest.mark.parametrize(
    "opts", [{}, {"calc_lam_x": True}, {"presolve": {"fallback": False, "linear": True}}]
)
def test_single_shooting_has_casadis_results(kind, opts):
    assert report_of(single_shooting(kind), STRICT | opts).derivatives == "builtin"


def test_a_linear_chain_is_left_to_casadi_which_folds_it_into_constants():
    assert says(report_of(single_shooting(gravity=lambda angle: angle)), "little of it repeats")


@pytest.mark.parametrize("mapping", [(600, "thread", 2), (600, [False, True], [True])])
def test_maps_with_threads_or_sums_are_expanded(mapping):
    a, p, x = casadi.SX.sym("a"), casadi.SX.sym("p", 2), casadi.MX.sym("x", 600)
    mapped = casadi.Function("each", [a, p], [(a - p[0]) ** 2 + p[1] * casadi.sin(a)]).map(*mapping)
    p = casadi.MX.sym("p", 2)
    nlp = {"x": x, "p": p, "f": casadi.sum2(mapped(x.T, p))}
    assert report_of(nlp, inputs={"p": [0.8, 0.3]}).derivatives == "builtin"


def test_opti_and_the_patch_use_them():
    def solved(opti):
        path, goal = opti.variable(400), opti.parameter()
        opti.minimize(sum((path[k] - goal) ** 2 for k in range(400)))
        opti.subject_to([path[k + 1] >= casadi.cos(path[k]) for k in range(399)])
        opti.set_value(goal, 0.2)
        opti.solver("ipopt", QUIET)
        return opti.solve()

    expected = solved(casadi.Opti())
    with presolve_tnlp.patch():
        patched = solved(casadi.Opti())
    for found in (patched, solved(Opti())):
        assert found.stats()["presolve"].derivatives == "builtin"
        np.testing.assert_allclose(found.value(found.opti.x), expected.value(expected.opti.x), atol=1e-6)


def test_the_rules_find_the_same_from_the_shapes():
    nlp = pendulum(gravity=lambda angle: casadi.if_else(angle > 5, 1, angle))
    sizes = set()
    for whose in ("auto", "casadi"):
        report = report_of(
            nlp, QUIET | {"presolve": {"fallback": False, "linear": True, "derivatives": whose}}
        )
        sizes.add((report.n_reduced, report.m_reduced))
    assert len(sizes) == 1 and report.n_reduced < report.n_original


@pytest.mark.parametrize("name", TABLES)
def test_the_functions_of_a_model_with_interpolants_are_casadis(name):
    table = TABLES[name]

    def gravity(angle):
        return casadi.sumsqr(table(casadi.vertcat(angle, angle**2)[: table.nnz_in(0)]))

    nlp = pendulum(casadi.MX, gravity, count=20)
    nlp["f"] += gravity(nlp["x"][0] * nlp["p"][0]) * gravity(nlp["p"][1])
    plain = casadi.nlpsol("plain", "ipopt", nlp)
    shapes, rng = ShapeFunctions(plain.oracle(), plain.oracle().expand()), np.random.default_rng(0)
    for name, ours in (shapes.for_solver() | {"nlp_grad": shapes.lagrangian_gradient}).items():
        # Some of these points lie outside the grid.
        inputs = [rng.uniform(-2, 2, ours.nnz_in(k)) for k in range(ours.n_in())]
        found, expected = ours.call(inputs)[-1], plain.get_function(name).call(inputs)[-1]
        np.testing.assert_allclose(found.full(), expected.full(), rtol=1e-10, atol=1e-12, err_msg=name)


def test_a_model_with_a_spline_is_solved_with_them():
    assert report_of(pendulum(casadi.MX, TABLES["spline"])).derivatives == "builtin"


@pytest.mark.parametrize("model", [pendulum, single_shooting])
def test_a_slope_that_is_no_number_ends_the_solve_as_in_casadi(model):
    nlp, opts = model(), {"show_eval_warnings": False}
    nlp["f"] += casadi.norm_2(nlp["x"][:2])
    solvers = nlpsol("ours", "ipopt", nlp, STRICT | opts), casadi.nlpsol("plain", "ipopt", nlp, QUIET | opts)
    for solver in solvers:
        solver(**INPUTS)
        assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert solvers[0].stats()["presolve"].derivatives == "builtin"


def test_a_sparse_matrix_of_parameters_has_its_multipliers():
    nlp, p = pendulum(), casadi.SX.sym("p", casadi.Sparsity.diag(2))
    f, g = casadi.substitute([nlp["f"], nlp["g"]], [nlp["p"]], [casadi.diag(p)])
    inputs = INPUTS | {"p": np.diag(INPUTS["p"])}
    assert report_of(nlp | {"p": p, "f": f, "g": g}, inputs=inputs).derivatives == "builtin"


@pytest.mark.parametrize("presolve", [{"derivatives": "casadi"}, {"enabled": False}])
def test_they_can_be_turned_off(presolve):
    report = report_of(pendulum(), QUIET | {"presolve": presolve})
    assert report.derivatives == "casadi" and not says(report, "differentiates")


def test_a_small_model_is_left_alone_without_a_word():
    report = report_of(pendulum(count=5))
    assert report.derivatives == "casadi" and not says(report, "differentiates")


def test_the_users_own_derivatives_stand():
    nlp = pendulum()
    hessian = casadi.nlpsol("plain", "ipopt", nlp).get_function("nlp_hess_l")
    assert says(report_of(nlp, STRICT | {"hess_lag": hessian}), "the option hess_lag is set")


def test_what_it_does_not_know_is_declined_with_a_note():
    angle = casadi.SX.sym("angle")
    hidden = casadi.Function("hidden", [angle], [casadi.sin(angle)], {"never_inline": True})
    assert says(report_of(pendulum(gravity=hidden)), "it calls the function hidden")
    asserting = pendulum(casadi.MX, lambda angle: casadi.sin(angle).attachAssert(angle < 9, "too far"))
    assert says(report_of(asserting), "cannot be expanded")


def test_a_network_of_matrix_products_is_not_expanded():
    x, p, weights = (
        casadi.MX.sym("x", 10),
        casadi.MX.sym("p", 2),
        np.random.default_rng(0).normal(size=(300, 10)),
    )
    nlp = {"x": x, "p": p, "f": sum(casadi.sumsqr(casadi.tanh(weights @ x / k) - p[0]) for k in range(9, 39))}
    assert says(report_of(nlp, inputs={"p": [0.1, 0]}), "too large to expand")


def test_shapes_that_fail_the_check_are_not_used(monkeypatch):
    class Wrong(derivatives.Cut):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.constants = np.where(self.constants == -1, -1.001, self.constants)

    monkeypatch.setattr(derivatives, "Cut", Wrong)
    assert says(report_of(pendulum()), "at a test point")


def test_a_failure_of_ours_is_not_the_users(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(derivatives, "Specimens", fail)
    assert says(report_of(pendulum(), QUIET), "MemoryError")


@pytest.mark.parametrize("presolve", [{}, {"kkt_solver": "ipopt"}, {"engine": "cyipopt"}])
def test_the_last_resort_has_casadis_derivatives(monkeypatch, presolve):
    if "engine" in presolve:
        pytest.importorskip("cyipopt")
    matrix = functions._matrix

    def spoilt(nonzeros, pattern, height, width):
        return matrix(nonzeros * (np.nan if height == width else 1), pattern, height, width)

    monkeypatch.setattr(functions, "_matrix", spoilt)
    report = report_of(pendulum(), QUIET | {"show_eval_warnings": False, "presolve": presolve})
    assert report.derivatives == "casadi" and report.fallback


def test_solvers_threads_copies_and_pickles_are_independent():
    first, other = (
        nlpsol("first", "ipopt", pendulum(), STRICT),
        nlpsol("other", "ipopt", pendulum(count=70), STRICT),
    )
    calls = [(solver, INPUTS | {"p": [0.1 * k, 0.2]}) for k in range(6) for solver in (first, other)]
    expected = [float(solver(**inputs)["f"]) for solver, inputs in calls]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda call: float(call[0](**call[1])["f"]), calls)) == pytest.approx(expected)
    twins, inputs = [copy.deepcopy(first), pickle.loads(pickle.dumps(first))], calls[0][1]
    del first, other, calls
    gc.collect()
    for twin in twins:
        assert float(twin(**inputs)["f"]) == pytest.approx(expected[0])
        assert twin.stats()["presolve"].derivatives == "builtin"


def test_the_programs_go_with_the_solver():
    solver = nlpsol("solver", "ipopt", pendulum(), STRICT)
    solver(**INPUTS)
    shapes = weakref.ref(solver._solver.form.differentiation.shapes)
    del solver
    gc.collect()
    # The next solver clears away those that CasADi has let go.
    nlpsol("next", "ipopt", pendulum(count=2), STRICT)
    gc.collect()
    assert shapes() is None
