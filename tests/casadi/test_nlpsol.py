"""Our nlpsol against CasADi's."""

import gc
import weakref

import casadi
import numpy as np
import pytest
from support import INF

from presolve_tnlp import PresolveOptions
from presolve_tnlp.casadi import nlpsol

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
STRICT = {"presolve": {"fallback": False}}
BOUNDS = {"lbg": [0, 0, 0, -INF, -1], "ubg": [0, 0, 0, 3, 1.5], "x0": 0.5}


def mixed(symbol=casadi.SX, bend=lambda value: value**2):
    """A constant, an alias with a parameter as its pivot, a nonlinear definition, and a bound as a row."""
    x, p = symbol.sym("x", 5), symbol.sym("p", 2)
    g = casadi.vertcat(x[0] - p[0], p[1] * x[1] - x[2] + x[0], x[3] - bend(x[2]), x[3] + x[4] ** 2, x[4])
    return {"x": x, "p": p, "f": casadi.sumsqr(x - 2) + p[0] * x[1], "g": g}


def pair(nlp, opts=None, presolve=STRICT):
    opts = QUIET | (opts or {})
    return nlpsol("solver", "ipopt", nlp, opts | presolve), casadi.nlpsol("solver", "ipopt", nlp, opts)


def assert_same(ours, theirs, tolerance=2e-6, **inputs):
    found, expected = ours(**inputs), theirs(**inputs)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key].full(), value.full(), atol=tolerance, err_msg=key)
    assert ours.stats()["return_status"] == theirs.stats()["return_status"]
    return ours.stats()["presolve"]


class Square(casadi.Callback):
    def __init__(self):
        super().__init__()
        self.construct("square", {"enable_fd": True})

    def eval(self, arguments):
        return [arguments[0] ** 2]


def by_integrator(value):
    state, rate = casadi.SX.sym("s"), casadi.SX.sym("r")
    return casadi.integrator("i", "rk", {"x": state, "p": rate, "ode": rate * state}, 0, 0.5)(x0=1, p=value)[
        "xf"
    ]


def by_interpolant(value):
    grid = np.linspace(-9, 9, 40)
    return casadi.interpolant("table", "bspline", [grid], grid**2)(value)


def test_it_is_a_function_with_casadis_signature():
    ours, theirs = pair(mixed())
    assert isinstance(ours, casadi.Function) and ours.name() == "solver"
    assert (ours.name_in(), ours.name_out()) == (theirs.name_in(), theirs.name_out())
    assert [(ours.size_in(k), ours.default_in(k)) for k in range(8)] == [
        (theirs.size_in(k), theirs.default_in(k)) for k in range(8)
    ]
    with pytest.raises(RuntimeError, match="No stats"):
        ours.stats()
    assert_same(ours, theirs)
    assert ours.stats().keys() == theirs.stats().keys() | {"presolve"}
    assert ours.stats()["iterations"].keys() == theirs.stats()["iterations"].keys()


@pytest.mark.parametrize("symbol", [casadi.SX, casadi.MX])
def test_a_sequence_of_parameters_and_bounds(symbol):
    ours, theirs = pair(mixed(symbol))
    opened, fixed = (
        BOUNDS | {"ubg": [1, 0, 0, 3, 1.5]},
        BOUNDS | {"lbx": [-INF] * 4 + [0.2], "ubx": [INF] * 4 + [0.2]},
    )
    steps = [
        ([1, 2], BOUNDS, "new"),
        ([0.5, 2], BOUNDS, "refreshed"),
        ([0.5, 2], BOUNDS | {"ubg": [0, 0, 0, 2, 0.1]}, "refreshed"),
        ([0.5, 0], BOUNDS, "new"),
        ([0.5, -3], BOUNDS, "new"),
        ([0.5, -3], opened, "new"),
        ([0.7, -3], opened, "refreshed"),
        ([0.7, -3], fixed, "new"),
        ([0.7, -3], BOUNDS | {"ubx": [INF, INF, INF, 0.4, INF]}, "new"),
        ([1, 2], BOUNDS, "new"),
    ]
    for p, bounds, plan in steps:
        report = assert_same(ours, theirs, p=p, **bounds)
        assert report.plan == plan and report.n_reduced < 5 and report.kkt_error < 1e-9


@pytest.mark.parametrize("kind", ["integrator", "interpolant", "callback"])
def test_opaque_calls(kind):
    square = Square()
    bend = {"integrator": by_integrator, "interpolant": by_interpolant, "callback": square}[kind]
    ours, theirs = pair(mixed(casadi.MX, bend), {"ipopt": QUIET["ipopt"] | {"tol": 1e-7}})
    for p in ([1, 2], [0.3, 2]):
        assert assert_same(ours, theirs, 1e-4, p=p, **BOUNDS).n_reduced == 2


@pytest.mark.parametrize(
    "step",
    [lambda x: casadi.floor(x / 500), lambda x: casadi.if_else(x > 500, 1, 0), lambda x: casadi.fmax(x, 500)],
)
def test_a_step_beyond_every_probe_is_not_linear(step):
    x = casadi.SX.sym("x", 2)
    ours, theirs = pair({"x": x, "f": (x[0] - 700) ** 2 + 1e-6 * x[1] ** 2, "g": x[1] - x[0] - step(x[0])})
    report = assert_same(ours, theirs, 1e-5, lbg=0, ubg=0)
    assert (report.n_reduced, report.levels, report.notes) == (1, 1, [])


def test_the_graph_proves_a_contradiction_and_a_later_call_recovers():
    x, p = casadi.SX.sym("x", 3), casadi.SX.sym("p")
    nlp = {
        "x": x,
        "p": p,
        "f": casadi.sumsqr(x),
        "g": casadi.vertcat(x[0] + x[1] - p, x[2] - casadi.sin(x[0])),
    }
    ours, theirs = pair(nlp)
    inputs = {"lbx": [0, 0, -INF], "ubx": [1, 1, INF], "lbg": 0, "ubg": 0}
    assert_same(ours, theirs, p=1, **inputs)
    ours(p=5, **inputs)
    stats = ours.stats()
    assert stats["return_status"] == "Infeasible_Problem_Detected" and stats["presolve"].infeasibility.proved
    assert_same(ours, theirs, p=1.5, **inputs)


def test_implied_bounds_follow_the_parameters():
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    ours, theirs = pair({"x": x, "p": p, "f": (x[1] - 9) ** 2, "g": x[1] - p * x[0] ** 2})
    inputs = {"lbx": [0.5, 0], "ubx": [1, 2], "lbg": 0, "ubg": 0, "x0": 0.8}
    assert [assert_same(ours, theirs, p=p, **inputs).n_reduced for p in (1, 1, 3)] == [1, 1, 2]


@pytest.mark.parametrize("mode", [1.0, 0.0])
def test_derivatives_with_respect_to_p_in_both_modes(mode):
    p = casadi.MX.sym("p", 2)
    results = []
    for solver in pair(mixed(), {"clip_inactive_lam": True}):
        solution = solver(p=p, **BOUNDS)
        stacked = casadi.vertcat(solution["x"], solution["f"], solution["lam_g"])
        outer = casadi.Function("outer", [p], [stacked], {"ad_weight": mode})
        results.append(outer.jacobian()([1, 2], outer([1, 2])).full())
    assert np.abs(results[1]).max() > 0.5
    np.testing.assert_allclose(*results, atol=1e-5)


def test_a_dropped_solver_is_freed():
    solver = pair(mixed())[0]
    solver(p=[1, 2], **BOUNDS)
    core = weakref.ref(solver._solver)
    del solver
    gc.collect()
    assert core() is None


def test_a_function_made_from_a_solver_outlives_it():
    ours, theirs = (solver.slice("part", list(range(8)), [0]) for solver in pair(mixed()))
    gc.collect()
    inputs = {"p": [1, 2], "lbx": -9, "ubx": 9} | BOUNDS
    np.testing.assert_allclose(ours(**inputs)["x"], theirs(**inputs)["x"], atol=1e-6)


def test_it_lives_as_long_as_a_function_that_embeds_it_and_no_longer():
    solver, theirs = pair(mixed())
    p = casadi.MX.sym("p", 2)
    outer = casadi.Function("outer", [p], [solver(p=p, **BOUNDS)["x"]])
    slope = casadi.Function("slope", [p], [casadi.jacobian(outer(p), p)])
    core = weakref.ref(solver._solver)

    del solver
    gc.collect()
    np.testing.assert_allclose(outer([1, 2]), theirs(p=[1, 2], **BOUNDS)["x"], atol=1e-6)
    del outer
    gc.collect()
    assert np.isfinite(slope([1, 2]).full()).all()
    del slope
    gc.collect()
    assert core() is None


def test_several_columns_are_several_solves():
    assert_same(*pair(mixed()), p=np.array([[1, 0.5, 0.2], [2, 2, 1]]), **BOUNDS)


def test_a_warm_start_maps_into_the_reduced_space():
    pushes = {f"ipopt.warm_start_{name}_push": 1e-10 for name in ("bound", "slack_bound", "mult_bound")}
    ours, _ = pair(mixed(), {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-10} | pushes)
    cold = ours(p=[1, 2], **BOUNDS | {"ubg": [0, 0, 0, 3, 0.5]})
    cold_iterations = ours.stats()["iter_count"]
    ours(
        p=[1, 2],
        **BOUNDS | {"ubg": [0, 0, 0, 3, 0.5], "x0": cold["x"]},
        lam_g0=cold["lam_g"],
        lam_x0=cold["lam_x"],
    )
    assert ours.stats()["success"] and ours.stats()["iter_count"] <= 2 < cold_iterations


class Recorder(casadi.Callback):
    def __init__(self, stop_at):
        super().__init__()
        self.seen, self._stop_at = [], stop_at
        self.construct("recorder", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, index):
        return casadi.Sparsity.dense([5, 1, 5, 5, 5][index]) if index < 5 else casadi.Sparsity(0, 0)

    def eval(self, arguments):
        self.seen.append([argument.full().ravel() for argument in arguments])
        return [len(self.seen) == self._stop_at]


@pytest.mark.parametrize(("stop_at", "status"), [(None, "Solve_Succeeded"), (2, "User_Requested_Stop")])
def test_the_iteration_callback_sees_the_full_space(stop_at, status):
    recorder = Recorder(stop_at)
    ours = nlpsol("solver", "ipopt", mixed(), QUIET | STRICT | {"iteration_callback": recorder})
    result = ours(p=[1, 2], **BOUNDS)
    assert ours.stats()["return_status"] == status and len(recorder.seen) == ours.stats()["iter_count"] + 1
    for value, key in zip(recorder.seen[-1], ("x", "f", "g", "lam_x", "lam_g"), strict=False):
        np.testing.assert_allclose(value, result[key].full().ravel(), atol=1e-9)


@pytest.mark.parametrize(
    "opts",
    [
        {"ipopt.max_iter": 100.0, "ipopt.acceptable_tol": 1},
        {"ipopt.hessian_approximation": "limited-memory", "ipopt.mu_strategy": "adaptive"},
        {"expand": True, "calc_lam_p": False},
        {"bound_consistency": True},
        {"convexify_strategy": "regularize"},
    ],
    ids=str,
)
def test_options_keep_their_meaning(opts):
    ours, theirs = pair(mixed(casadi.MX), opts)
    assert_same(ours, theirs, 1e-4, p=[1, 2], **BOUNDS)


def test_detect_simple_bounds_adds_its_statistics():
    ours, theirs = pair(mixed(), {"detect_simple_bounds": True})
    np.testing.assert_allclose(*(solver(p=[1, 2], **BOUNDS)["x"] for solver in (ours, theirs)), atol=1e-6)
    simple = [key for key in theirs.stats() if key.startswith("detect")]
    assert simple and [ours.stats()[key] for key in simple] == [theirs.stats()[key] for key in simple]


@pytest.mark.parametrize(
    "off", [{"presolve": False}, {"presolve.enabled": False}, {"presolve": PresolveOptions(enabled=False)}]
)
def test_each_spelling_of_our_options(off):
    report = assert_same(*pair(mixed(), presolve=off), 0, p=[1, 2], **BOUNDS)
    assert report.n_reduced == 5 and report.kkt_error < 1e-9 and report.to_dict()["kkt_error"] < 1e-9


def test_limits_and_error_on_fail():
    ours, _ = pair(mixed(), {"ipopt.max_iter": 1})
    ours(p=[1, 2], **BOUNDS)
    assert (ours.stats()["success"], ours.stats()["unified_return_status"]) == (False, "SOLVER_RET_LIMITED")
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        pair(mixed(), {"ipopt.max_iter": 1, "error_on_fail": True})[0](p=[1, 2], **BOUNDS)


def test_errors_name_their_cause():
    for opts, message in [
        ({"ipopt.tol_": 1}, "tol_"),
        ({"expandd": True}, "expandd"),
        ({"bound_consistency": "yes"}, "bound_consistency"),
        ({"inactive_lam_strategy": "tol"}, "abstol"),
        ({"iteration_callback": print}, "iteration_callback"),
        ({"presolve.lin": 1}, "'linear'"),
    ]:
        with pytest.raises((RuntimeError, TypeError), match=message):
            nlpsol("solver", "ipopt", mixed(), opts)
    ours, _ = pair(mixed())
    with pytest.raises(RuntimeError, match=r"\(x0\) has mismatching shape"):
        ours(x0=[1, 2])
    with pytest.raises(RuntimeError, match=r"LBX\[0\] <= UBX\[0\] was violated"):
        ours(lbx=1, ubx=0)
    assert ours(p=[1, 2], **BOUNDS)["x"][0] == 1


def test_a_start_that_is_no_number_fails_as_in_casadi():
    ours, theirs = pair(mixed(), {"show_eval_warnings": False})
    assert_same(ours, theirs, p=[1, 2], **BOUNDS | {"x0": np.nan})
    assert ours.stats()["return_status"] == "Invalid_Number_Detected"


def test_problems_without_rows_or_variables():
    x = casadi.SX.sym("x", 2)
    assert_same(*pair({"x": x, "f": (x[0] - 1) ** 2 + x[1]}), lbx=0)
    assert_same(*pair({"x": x, "g": x**3 - 8}), lbg=0, ubg=0, x0=1)
    assert_same(*pair({"x": casadi.SX(0, 1), "f": casadi.SX(3)}))


def test_another_plugin_goes_to_casadi_with_a_notice(capsys):
    solver = nlpsol("solver", "sqpmethod", mixed(), {"qpsol": "qrqp", "presolve": {"linear": False}})
    assert solver.class_name() == "Sqpmethod" and capsys.readouterr().err.count("\n") == 1


def test_a_later_call_takes_the_path_of_the_first():
    x, p = casadi.SX.sym("x", 40), casadi.SX.sym("p")
    g = casadi.vertcat(x[0] - p, x[1:] ** 3 + x[1:] - casadi.cos(x[:-1]))
    ours, theirs = pair(
        {"x": x, "p": p, "f": casadi.sumsqr(x - 1), "g": g}, presolve=STRICT | {"presolve.linear": True}
    )
    inputs = {"lbg": [0] + [-0.1] * 39, "ubg": [0] + [0.1] * 39}
    assert [assert_same(ours, theirs, p=p, **inputs).n_reduced for p in (1, 2)] == [39, 39]
