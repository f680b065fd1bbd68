"""The kinds of fault that the promise rules out, each in more than one guise."""

import math
import threading
import warnings

import casadi
import numpy as np
import pytest
from planted import Lp, planted_nlp
from support import INF, Nlp, Variant, eq, le, solve, solve_checked, wrap

from presolve_tnlp.ipopt import choose_engine
from presolve_tnlp.ipopt.one_run import Outcome
from presolve_tnlp.ipopt.option_types import accepts
from presolve_tnlp.solve import deadline, ipopt_runs, posing

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")
NO_RULES = {"auxiliary": False, "aggregation": "none", "linear": False, "symmetry": False}


def spied(problem, spy):
    """`spy(name, x)` runs before each callback."""

    def callback(name):
        return lambda x, *rest: (spy(name, x), getattr(problem, name)(x, *rest))[1]

    return Variant(problem, **{name: callback(name) for name in CALLBACKS})


def nonlinear_chain():
    return Nlp(
        4,
        lambda a, b, c, u: ((u - c) ** 2, [eq(casadi.exp(a), 2), eq(b**3 - a, 2), eq(c**3 + c - b)]),
        x0=[9] * 4,
    )


@pytest.mark.parametrize("options", [{}, {"reduced_space": True}])
@pytest.mark.parametrize("limit", [7, 20, 30, 45])
def test_planning_calls_nothing_after_the_deadline(limit, options, monkeypatch):
    calls = []
    monkeypatch.setattr(deadline, "perf_counter", lambda: len(calls))
    info = solve(
        spied(nonlinear_chain(), lambda *call: calls.append(call)), {"max_wall_time": limit - 0.5}, **options
    )
    assert (info["status"], len(calls)) == (-5, limit)
    assert info["obj_val"] == nonlinear_chain().objective(info["x"])


@pytest.mark.parametrize("options", [{}, NO_RULES])
def test_an_infinite_gradient_at_the_start_excuses_nothing(options, engine):
    problem = Nlp(2, lambda x, y: (-casadi.sqrt(x) - 2 * casadi.sqrt(y), [le(x + y, 10)]), [0, 0], x0=[0, 0])
    assert solve_checked(problem, engine=engine, **options)["x"] == pytest.approx([2, 8], abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"enabled": False}, {"kkt_solver": "ipopt", "fallback": True}])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("objective", "the objective"),
        ("constraints", "g[0]"),
        ("gradient", "the derivative of the objective in x[0]"),
        ("jacobian", "the derivative of g[0] in x[0]"),
        ("hessian", "the second derivative in x[0] and x[0]"),
    ],
)
def test_a_number_that_is_not_finite_is_named(name, entry, bad, options):
    base = Nlp(2, lambda x, y: (x**4 + y**2, [eq(x**2 + y**2, 1)]))
    info = solve(Variant(base, **{name: lambda *at: np.abs(getattr(base, name)(*at)) + bad}), **options)
    assert info["status"] == -13 and f"{entry} is {bad}" in info["presolve"].notes
    assert entry.encode() in info["status_msg"]


def test_multipliers_that_are_not_finite_are_no_hint():
    problem = planted_nlp(1)[0]
    nlp = wrap(problem, {"warm_start_init_point": "yes"})
    assert nlp.solve(problem.x0, np.full(problem.m, np.nan), np.full(problem.n, np.inf))[1]["status"] == 0


def test_a_success_on_the_original_is_judged_too(monkeypatch):
    def boastful(engine, problem, limits, start, *rest):
        return Outcome(0, start, 0.0, np.zeros(problem.m))

    monkeypatch.setattr(ipopt_runs, "run_ipopt", boastful)
    for fallback in (False, True):
        info = solve(planted_nlp(1)[0], fallback=fallback, **NO_RULES)
        assert info["status"] == -3 and b"failed the check" in info["status_msg"]


def test_an_acceptable_reduced_end_is_finished_on_the_original(monkeypatch):
    problem = Nlp(2, lambda x, y: ((x - 1) ** 8 + (y - 2) ** 8, [eq(y - x**3 - x)]), x0=[3, 30])
    monkeypatch.setattr(posing, "reduced_overrides", lambda _: {"acceptable_iter": 1})
    assert solve(problem)["status"] == 1
    finished = solve(problem, fallback=True)
    assert "only acceptable" in finished["presolve"].fallback
    assert finished["presolve"].kkt_error < solve(problem)["presolve"].kkt_error


def integrators(step, count=30):
    """The cheapest pivots make each control a second difference of positions, divided by step squared."""

    def build(*v):
        x, speed, u = v[: count + 1], v[count + 1 : 2 * count + 2], v[2 * count + 2 :]
        rows = [eq(x[k + 1] - x[k] - step * speed[k]) for k in range(count)]
        rows += [eq(speed[k + 1] - speed[k] - step * u[k]) for k in range(count)]
        return step * casadi.sumsqr(casadi.vertcat(*v)), [*rows, eq(x[0], 1), eq(speed[0], 1)]

    return Nlp(3 * count + 2, build)


@pytest.mark.parametrize(("hessian", "most"), [("exact", 2e3), ("limited-memory", 5.0)])
@pytest.mark.parametrize("step", [0.005, 0.03, 0.25])
def test_growth_is_bounded_along_a_whole_chain(step, hessian, most):
    problem, ipopt = integrators(step), {"hessian_approximation": hessian}
    reduction = wrap(problem, ipopt).presolve(problem.x0)
    lifted = [reduction.postsolve(u)[0] for u in np.eye(reduction.problem.n + 1, reduction.problem.n)]
    assert reduction.problem.n < problem.n and np.abs(lifted - lifted[-1]).max() <= most
    plain = solve(problem, ipopt, enabled=False)["presolve"].iterations
    assert solve_checked(problem, ipopt, linear=True)["presolve"].iterations <= 2 * plain + 15


@pytest.mark.parametrize("start", [0.7, -0.7, 0.05])
def test_the_start_of_a_defined_variable_selects_the_minimum(start):
    problem = Nlp(
        3, lambda a, b, y: ((y**2 - 1) ** 2 + a**2 * b**2, [eq(y - a**3 - a - b**3 - b)]), x0=[0, 0, start]
    )
    info = solve_checked(problem)
    assert info["presolve"].n_reduced == 2 and info["x"][2] == pytest.approx(np.sign(start), abs=0.02)


@pytest.mark.parametrize("start", [800.3, 800.0])
def test_a_well_under_the_start_is_seen(start):
    problem = Nlp(1, lambda x: (1e-3 * x - casadi.exp(-((x - 800) ** 2)), []), [0], [1e4], [start])
    assert solve_checked(problem)["x"] == pytest.approx([800], abs=1e-2)


def test_any_order_of_calls_gives_the_fresh_answers_and_keeps_to_the_bounds():
    shift, seen = [0.0], []
    base = Nlp(
        4,
        lambda z, u, v, w: ((u - z) ** 2 + v**2 + w**2, [eq((z - 1) ** 2, 1), eq(v - 2 * u, 1)]),
        [-9] * 4,
        [9] * 4,
    )
    problem = Variant(
        base, **{n: lambda x, *rest, n=n: getattr(base, n)(x - [shift[0], 0, 0, 0], *rest) for n in CALLBACKS}
    )
    used, random, plans = wrap(spied(problem, lambda _, x: seen.append(x))), np.random.default_rng(0), set()
    for shift[0] in random.uniform(-3, 3, 12):
        start, lower = random.uniform(-2, 2, 4), np.full(4, random.uniform(-9, -4))
        used.set_bounds(lb=lower)
        seen.clear()
        info = used.solve(start)[1]
        assert info["x"].tolist() == wrap(problem, lb=lower).solve(start)[0].tolist()
        assert (np.array(seen) >= lower - 1e-7).all()
        plans.add(info["presolve"].plan)
    assert plans == {"new", "refreshed"}


def test_a_variable_that_nothing_uses_keeps_the_start_of_this_call():
    nlp = wrap(Nlp(2, lambda x, idle: ((x - 1) ** 4, [])))
    assert [nlp.solve([0, start])[0][1] for start in (2, 5)] == [2, 5] and nlp.diagnostics.plan == "reused"


def test_new_bounds_give_work_to_a_rule_that_had_none():
    problem = Nlp(
        4, lambda *x: (sum((v - 1) ** 4 for v in x), [eq(x[0] - x[1]), le(x[1] + x[2] + x[3], 2)]), [0] * 4
    )
    nlp = wrap(problem)
    assert nlp.solve(problem.x0)[1]["presolve"].n_reduced == 3
    nlp.set_bounds(cu=[0, 0])
    assert nlp.solve(problem.x0)[1]["presolve"].n_reduced == 0


@pytest.mark.parametrize("exponent", [35, 44, 52])
def test_rows_that_are_not_quite_parallel_prove_nothing(exponent):
    problem = Lp([0, 0], [[1, -1], [-1, 1 + 2.0**-exponent]], [0, 1], [0, INF], -INF, INF)
    found = solve(problem, {"max_iter": 0})["presolve"].infeasibility
    assert not (found and found.proved)


def test_a_direction_that_a_row_ends_far_away_is_not_endless():
    problem = Lp([-1, 0], [[1, -1], [1 + 2.0**-45, -1]], [0, -INF], [0, 1], 0, INF)
    found = solve(problem, {"max_iter": 0})["presolve"].unboundedness
    assert not (found and found.proved)


def test_a_start_that_satisfies_the_rows_refutes_a_declaration():
    problem = Nlp(2, lambda x, y: (y, [le(y + (x > 1e-4), 0.5)]), [0, 0], [100, 1], [0, 0.2])
    found = solve(problem, {"max_iter": 0}, linear_constraints=[0])["presolve"].infeasibility
    assert not (found and found.proved)


@pytest.mark.parametrize("stiff", [lambda x, y, z: z**2, lambda x, y, z: (x + y) ** 2 + z**2])
def test_slight_negative_curvature_is_not_folded(stiff):
    problem = Nlp(
        3, lambda x, y, z: (1e9 * stiff(x, y, z) - 1e-4 * (x - y) ** 2, [eq(x + y)]), [-9] * 3, [9] * 3
    )
    assert not wrap(problem).presolve(problem.x0).report.rules["symmetry"].variables


def test_rows_that_one_huge_term_makes_alike_are_not_dependent():
    def build(x, y, z):
        return x**2 + y**2 + z**2, [eq(casadi.exp(90 * x) + y**3, 2), eq(casadi.exp(90 * x) + z**3, 9)]

    assert solve_checked(Nlp(3, build, x0=[0, 1, 2]))["presolve"].m_reduced == 2


def test_a_domain_error_in_a_reduced_run_is_a_bad_point(engine):
    base = Nlp(2, lambda x, y: (y * casadi.log(y) + (x - 0.5) ** 2, [eq(y + x**2, 1)]), x0=[0.1, 0.99])
    assert solve(spied(base, lambda _, x: math.log(x[1])), engine=engine)["status"] == 0


@pytest.mark.parametrize("fallback", [False, True])
@pytest.mark.parametrize("name", CALLBACKS)
def test_an_error_that_the_original_raises_too_arrives_unchanged(name, fallback):
    error = ValueError("a bug")

    def spy(called, _):
        if called == name:
            raise error

    with pytest.raises(ValueError) as caught:
        solve(spied(planted_nlp(1)[0], spy), fallback=fallback)
    assert caught.value is error


@pytest.mark.parametrize("when", [1, 5, 12, 25])
def test_a_stop_during_presolve_is_final(when):
    calls = []

    def spy(*call):
        calls.append(call)
        if len(calls) == when:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        solve(spied(nonlinear_chain(), spy), fallback=True)


def test_probing_survives_any_exception_that_belongs_to_the_point():
    def spy(_, x):
        assert np.abs(x).max() < 2.5

    assert solve(spied(Nlp(2, lambda x, y: ((x - 1) ** 2, [eq(x - y)])), spy))["status"] == 0


def test_warnings_at_probe_points_are_silent_and_no_others_are():
    def spy(_, x):
        if np.abs(x).max() > 2.5:
            warnings.warn("far away", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["from another thread"])
            other.start()
            other.join()

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        before = list(warnings.filters), np.geterr()
        solve_checked(spied(Nlp(2, lambda x, y: ((x - 1) ** 2, [eq(x - y)])), spy))
        assert (warnings.filters, np.geterr()) == before
    assert {str(warning.message) for warning in shown} == {"from another thread"}


def test_the_log_says_whose_restart_it_was(tmp_path, engine):
    if not accepts(choose_engine(engine)[1], "file_append", "yes"):
        pytest.skip("this Ipopt keeps only the last run's log")
    problem = Nlp(2, lambda x, y: ((x - 300) ** 2 + (y - 1) ** 2, [eq(y - casadi.fmin(x, 100))]), x0=[1, 1])
    info = solve(problem, {"output_file": str(tmp_path / "log"), "file_print_level": 5}, engine=engine)
    log = (tmp_path / "log").read_text()
    assert "presolve's own" in log and "evaluation error" not in log and "Invalid number" not in log
    assert log.endswith(f"....: {info['presolve'].iterations}\n\nEXIT: Optimal Solution Found.\n")


@pytest.mark.parametrize("factor", [-2.0, 0.0])
def test_a_scaling_factor_that_is_not_positive_counts_as_one(factor):
    problem = Nlp(2, lambda x, y: ((x - 3) ** 2 + (y - 3) ** 2, [le(x**2 + y**2, 2)]), [-INF, 0], [INF, 5])
    nlp = wrap(problem, {"nlp_scaling_method": "user-scaling"})
    nlp.set_problem_scaling(1.0, [1.0, factor], [factor])
    assert nlp.solve(problem.x0)[0] == pytest.approx([1, 1], abs=1e-6)


def test_a_target_for_the_barrier_turns_the_rules_off_and_passes_the_check():
    info = solve(Nlp(2, lambda x, y: (x**2 + y**2, [eq(x - y)]), [0, 0]), {"mu_target": 1e-4})
    assert (info["status"], info["presolve"].n_reduced) == (0, 2) and "mu_target" in info["presolve"].notes[0]
    assert info["x"] == pytest.approx([0.00707107] * 2, abs=1e-6)
