"""cyipopt's contract, through each way in."""

import copy
import dataclasses
import json

import numpy as np
import pytest
from planted import planted_nlp
from support import (
    QUIET,
    Nlp,
    Variant,
    assert_kkt,
    eq,
    jacobian_matrix,
    needs_ipopt_3_14,
    sizes,
    solve,
    solve_checked,
    wrap,
)

from presolve_tnlp import CyIpoptEvaluationError, PresolveOptions, Problem, wrap_with_presolve
from presolve_tnlp.ipopt.version import ipopt_version

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


@pytest.fixture(scope="module")
def problem():
    return planted_nlp(3)[0]


@pytest.fixture
def cyipopt():
    return pytest.importorskip("cyipopt")


def bounds(problem):
    return {name: getattr(problem, name) for name in ("lb", "ub", "cl", "cu")}


def quietened(nlp):
    for name, value in QUIET.items():
        nlp.add_option(name, value)
    return nlp


def subclass(base, problem):
    """The style in which the problem is its own callbacks."""

    class Own(base):
        def intermediate(self, *_):
            self.iterates.append(self.get_current_iterate()["x"])

    for name in (*CALLBACKS, "jacobianstructure", "hessianstructure"):
        setattr(Own, name, staticmethod(getattr(problem, name)))
    Own.iterates = []
    return Own


def test_disabled_means_the_iterates_of_plain_cyipopt(problem, cyipopt, engine):
    if ipopt_version(engine) != ipopt_version("cyipopt"):
        pytest.skip("the two engines have different Ipopts")
    plain, ours = [], []
    nlp = cyipopt.Problem(
        problem.n, problem.m, Variant(problem, intermediate=lambda *now: plain.append(now)), **bounds(problem)
    )
    expected = quietened(nlp).solve(problem.x0)[1]
    info = solve(Variant(problem, intermediate=lambda *now: ours.append(now)), enabled=False, engine=engine)
    assert ours == plain and info.keys() == expected.keys() | {"presolve"}
    for key, value in expected.items():
        assert type(info[key]) is type(value) and np.array_equal(info[key], value)


def test_the_wrapper_has_every_method_of_cyipopt(cyipopt):
    assert {name for name in dir(cyipopt.Problem) if not name.startswith("_")} <= set(dir(Problem))


@pytest.mark.parametrize("sense", [1.0, -1.0])
@pytest.mark.parametrize("scaled", [False, True])
def test_iterates_and_violations_agree_with_ipopts_own(sense, scaled, engine):
    needs_ipopt_3_14(engine)

    def build(x, y, fixed):
        return sense * 1e3 * ((x - 4) ** 2 + y**2 + fixed), [(-5, 400 * x * y, 5), eq(x**2 + y**2, 2)]

    base = Nlp(3, build, [0, -1, 2], [1.2, 3, 2], [1, 1, 2])

    def history(enabled):
        seen = []
        watcher = Variant(
            base,
            intermediate=lambda *_: seen.append(
                nlp.get_current_iterate(scaled) | nlp.get_current_violations(scaled)
            ),
        )
        nlp = wrap(watcher, {"obj_scaling_factor": sense, "max_iter": 3}, enabled=enabled, engine=engine)
        assert nlp.solve(base.x0)[1]["presolve"].n_reduced == 3 - enabled
        return seen

    for ours, plain in zip(history(True), history(False), strict=True):
        assert ours.keys() == plain.keys()
        for key in plain.keys() - {"compl_g"}:
            assert ours[key][:2] == pytest.approx(plain[key][:2], rel=1e-5, abs=1e-5), key


def test_current_violations_belong_to_the_current_iterate(problem, engine):
    needs_ipopt_3_14(engine)

    def intermediate(*_):
        now, violations = nlp.get_current_iterate(), nlp.get_current_violations()
        slope = problem.gradient(now["x"]) + jacobian_matrix(problem, now["x"]).T @ now["mult_g"]
        assert violations["grad_lag_x"] == pytest.approx(slope - now["mult_x_L"] + now["mult_x_U"], abs=1e-9)
        assert now["g"] == pytest.approx(problem.constraints(now["x"]))
        seen.append(now)

    seen = []
    nlp = wrap(Variant(problem, intermediate=intermediate), engine=engine, aggregation="lm")
    info = nlp.solve(problem.x0)[1]
    assert seen[-1]["mult_g"] == pytest.approx(info["mult_g"])
    with pytest.raises(RuntimeError, match="during solve"):
        nlp.get_current_iterate()


def test_intermediate_runs_once_when_nothing_is_left():
    seen = []
    base = Nlp(1, lambda x: (x**2, [eq(x, 3)]))
    nlp = wrap(
        Variant(
            base, intermediate=lambda *now: seen.append((*now[1:3], *nlp.get_current_iterate()["mult_g"]))
        )
    )
    nlp.solve([0.0])
    assert seen == [(0, 9, -6)]


def test_our_class_can_be_subclassed(problem, engine):
    needs_ipopt_3_14(engine)
    nlp = subclass(Problem, problem)(problem.n, problem.m, **bounds(problem), engine=engine, fallback=False)
    x, info = quietened(nlp).solve(problem.x0)
    assert_kkt(problem, info)
    assert nlp.diagnostics is info["presolve"] and nlp.diagnostics.n_reduced < problem.n
    assert nlp.iterates[-1] == pytest.approx(x)
    nlp.close()


def test_a_built_problem_needs_its_bounds_again(problem, cyipopt):
    needs_ipopt_3_14()
    built = subclass(cyipopt.Problem, problem)(problem.n, problem.m, **bounds(problem))
    with pytest.raises(
        ValueError, match=r"(?s)lb=lb, ub=ub, cl=cl, cu=cu.*from presolve_tnlp import Problem"
    ):
        wrap_with_presolve(built, cl=problem.cl, cu=problem.cu)
    x, info = wrap(built, **bounds(problem)).solve(problem.x0)
    assert_kkt(problem, info)
    assert built.iterates[-1] == pytest.approx(x) and not vars(built)


def test_wrapping_our_own_class_keeps_its_bounds_and_options(problem):
    inner = quietened(Problem(problem.n, problem.m, problem, **bounds(problem)))
    inner.add_option("max_iter", 1)
    info = wrap_with_presolve(inner, enabled=False).solve(problem.x0)[1]
    assert info["status"] == -1 and sizes(info) == (problem.n, problem.m)


def test_a_pynumero_problem_brings_its_bounds(problem, cyipopt):
    needs_ipopt_3_14()
    interface = pytest.importorskip("pyomo.contrib.pynumero.interfaces.cyipopt_interface")
    own = subclass(interface.CyIpoptProblemInterface, problem)
    for method, value in {"x_init": "x0", "x_lb": "lb", "x_ub": "ub", "g_lb": "cl", "g_ub": "cu"}.items():
        setattr(own, method, lambda _self, value=value: getattr(problem, value))
    own.scaling_factors = lambda _self: (None, None, None)
    own.__abstractmethods__ = frozenset()
    info = wrap(own()).solve(problem.x0)[1]
    assert_kkt(problem, info)
    assert info["presolve"].n_reduced < problem.n


def test_without_bounds_or_constraints_the_start_gives_the_size(engine):
    class Bowl:
        def objective(self, x):
            return ((x - 2) ** 2).sum()

        def gradient(self, x):
            return 2 * (x - 2)

    nlp = wrap(Bowl(), engine=engine)
    for n in (1, 4):
        x, info = nlp.solve([0] * n)
        assert x == pytest.approx([2] * n) and info["g"].shape == info["mult_g"].shape == (0,)


def test_driving_the_reduced_problem_oneself(problem, cyipopt):
    reduction = wrap(problem, aggregation="lm").presolve(problem.x0)
    small = reduction.problem
    assert (small.n, small.m) == (
        reduction.report.n_reduced,
        reduction.report.m_reduced,
    ) and small.n < problem.n
    u, found = quietened(cyipopt.Problem(small.n, small.m, small, **bounds(small))).solve(small.x0)
    x, info = reduction.postsolve(u, found)
    assert_kkt(problem, info)
    assert info["status"] == 0 and reduction.report.kkt_error < 1e-6
    by_keyword = reduction.postsolve(u, **{key: found[key] for key in ("mult_g", "mult_x_L", "mult_x_U")})[1]
    assert by_keyword["x"] == pytest.approx(x) and by_keyword["mult_g"] == pytest.approx(info["mult_g"])


@pytest.mark.parametrize("error", [RuntimeError("boom"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("name", [*CALLBACKS, "intermediate"])
def test_an_exception_arrives_unchanged_and_the_wrapper_recovers(problem, name, error, engine):
    armed, base = [], Variant(problem, intermediate=lambda *_: None)

    def intermediate(_mode, count, *rest):
        if count == 1 and not armed:
            armed.append(True)
        return failing(_mode, count, *rest) if name == "intermediate" else None

    def failing(*arguments):
        if armed == [True]:
            armed.append("raised")
            raise error
        return getattr(base, name)(*arguments)

    nlp = wrap(
        Variant(problem, **{name: failing} | {"intermediate": intermediate}), fallback=True, engine=engine
    )
    with pytest.raises(type(error)) as caught:
        nlp.solve(problem.x0)
    assert caught.value is error
    assert_kkt(problem, nlp.solve(problem.x0)[1])


def test_an_evaluation_error_at_the_start_is_status_minus_13(problem, engine):
    def refuse(_x):
        raise CyIpoptEvaluationError

    assert solve(Variant(problem, constraints=refuse), engine=engine)["status"] == -13


def test_repeated_solves_see_changed_parameters(engine):
    base, shift = Nlp(2, lambda x, y: (x**2 + y**2, [eq(x + y, 2)])), [0.0]
    nlp = wrap(Variant(base, constraints=lambda x: base.constraints(x) + shift), engine=engine)
    for shift[0] in (0.0, 4.0, 0.0):
        assert nlp.solve([0, 0])[0] == pytest.approx([1 - shift[0] / 2] * 2)


def test_the_users_arrays_stay_untouched(problem):
    arrays = [
        problem.x0,
        *bounds(problem).values(),
        np.ones(problem.m),
        np.ones(problem.n),
        np.ones(problem.n),
    ]
    before = copy.deepcopy(arrays)
    x, _ = wrap(problem, {"warm_start_init_point": "yes"}).solve(arrays[0], *arrays[5:])
    assert x is not problem.x0 and all(map(np.array_equal, arrays, before))


def test_honor_original_bounds(problem):
    x = solve(problem, {"honor_original_bounds": "yes"}, aggregation="lm")["x"]
    assert (problem.lb <= x).all() and (x <= problem.ub).all()


def test_the_report_adds_up_and_fits_json(problem):
    report = solve_checked(problem)["presolve"]
    data = json.loads(json.dumps(report.to_dict()))
    assert sum(rule["variables"] for rule in data["rules"].values()) == problem.n - data["n_reduced"]
    assert sum(rule["rows"] for rule in data["rules"].values()) == problem.m - data["m_reduced"]
    assert data["jacobian_nonzeros_original"] == len(problem.jacobianstructure()[0])
    assert f"{problem.n} -> {report.n_reduced} variables" in str(report) and "KKT error" in str(report)


def test_options_are_frozen_and_keywords_win(problem):
    options = PresolveOptions(enabled=False)
    with pytest.raises(dataclasses.FrozenInstanceError):
        options.enabled = True
    assert sizes(solve(problem, options=options)) == (problem.n, problem.m)
    assert sizes(solve(problem, options=options, enabled=True)) < (problem.n, problem.m)


def test_the_derivative_test_runs_on_the_users_problem(problem):
    info = solve_checked(problem, {"derivative_test": "first-order"})
    assert sizes(info) == (problem.n, problem.m) and "derivative_test" in info["presolve"].notes[0]
