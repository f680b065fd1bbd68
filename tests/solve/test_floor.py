"""Plain Ipopt's answer is the floor, whatever the units, the options and the callbacks' habits."""

import subprocess
import sys
from pathlib import Path

import casadi
import numpy as np
import pytest
from planted import Lp
from support import INF, Nlp, Variant, eq, ge, le, solve, solve_checked, wrap

from presolve_tnlp import wrap_with_presolve
from presolve_tnlp.model import _calls
from presolve_tnlp.plan import report as reports
from presolve_tnlp.presolve import schedule
from presolve_tnlp.solve import call, planning, runner

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def ball_and_plane(n, reach):
    def build(*x):
        return sum((v - 1) ** 2 for v in x), [le(sum(v**2 for v in x), 1), ge(sum(x), reach)]

    return Nlp(n, build)


@pytest.mark.parametrize("share", [1.2, 1.5, 1.9])
def test_a_limit_that_later_attempts_reach_does_not_replace_the_verdict_infeasible(share):
    problem = ball_and_plane(60, reach=50)
    needed = solve(problem, enabled=False)["presolve"].iterations
    assert solve(problem, {"max_iter": int(share * needed)}, fallback=True)["status"] == 2


@pytest.mark.parametrize("seed", range(12))
def test_a_large_objective_passes_the_check(seed):
    random = np.random.default_rng(seed)
    weights, centre, slopes = 10 ** random.uniform(5, 7, 8), *random.normal(size=(2, 8))

    def build(*x):
        gaps = np.array(x) - centre
        return weights @ (gaps**4 + gaps**2), [le(x[k] ** 2 + slopes[k] * x[k + 1], 1 + k) for k in range(7)]

    problem = Variant(Nlp(8, build, x0=10 * random.normal(size=8)), hessian=None, hessianstructure=None)
    assert solve(problem)["status"] == solve(problem, enabled=False)["status"]


@pytest.mark.parametrize("unit", [1e-10, 1e-4, 1e7])
def test_the_root_beside_the_start_is_found_in_any_unit(unit):
    problem = Nlp(1, lambda c: (0, [eq((c / unit - 1.1) * (c / unit - 120))]), lb=[0], x0=[unit])
    nlp = wrap(problem, {"nlp_scaling_method": "user-scaling", "bound_relax_factor": 0.0})
    nlp.set_problem_scaling(1.0, [1 / unit])
    x, info = nlp.solve(problem.x0)
    assert (info["status"], info["presolve"].n_reduced) == (0, 0) and x / unit == pytest.approx([1.1])


def test_no_proof_is_stricter_than_a_relaxed_fixed_variable():
    problem = Lp([0, 1], [[1e6, 1]], 1.005, INF, [0, 0], [0, 1])
    relaxed = {"fixed_variable_treatment": "relax_bounds"}
    assert solve(problem, relaxed, fallback=True)["status"] == 0
    assert solve(problem)["presolve"].infeasibility.proved


@pytest.mark.parametrize("is_lasting", [True, False])
def test_a_callback_that_fails_on_our_path_alone_leaves_plain_ipopt_its_turn(is_lasting, monkeypatch):
    base, is_ours, failures = ball_and_plane(60, reach=1), [True], []
    monkeypatch.setattr(call, "announce", lambda attempt, _: is_ours.append(attempt.goal.name != "PLAIN"))

    def objective(x):
        if is_ours[-1] and 0.99 < x @ x < 1.01 and (is_lasting or not failures):
            failures.append(x)
            raise KeyError("not in the table")
        return base.objective(x)

    if is_lasting:
        assert (
            solve_checked(Variant(base, objective=objective), fallback=True)["presolve"].linear_solver
            == "mumps"
        )
    else:
        with pytest.raises(KeyError):
            solve(Variant(base, objective=objective), fallback=True)


def test_the_reduced_problem_of_a_maximisation_maximises():
    problem = Variant(Nlp(2, lambda x, y: (y - x**2, [eq(y - 2 * x)]), [0, -INF], [4, INF]), maximize=True)
    reduction = wrap(problem).presolve(problem.x0)
    found = wrap(reduction.problem, enabled=False).solve(reduction.problem.x0)
    assert reduction.postsolve(*found)[1]["obj_val"] == pytest.approx(1)


@pytest.mark.parametrize(("options", "left"), [({"linear": True}, 1.7), ({"aggregation": "gr"}, 2)])
def test_the_map_back_stays_in_step_with_a_chain_of_integrators(options, left):
    n, k = 3000, np.arange(3000)
    rows, columns = np.tile(k, 4), np.concatenate([k + 1, k, n + 1 + k, n + 2 + k])
    entries, controls = np.repeat([1, -1, -0.5 / n, -0.5 / n], n), np.arange(n + 1, 2 * n + 2)
    chain = Variant(
        None,
        objective=lambda v: np.sum((v[controls] - np.sin(controls)) ** 2),
        gradient=lambda v: np.append(np.zeros(n + 1), 2 * (v[controls] - np.sin(controls))),
        constraints=lambda v: np.bincount(rows, entries * v[columns]),
        jacobian=lambda _: entries,
        jacobianstructure=lambda: (rows, columns),
        hessian=lambda _, __, factor: np.full(n + 1, 2.0 * factor),
        hessianstructure=lambda: (controls, controls),
    )
    reach = np.r_[0, np.full(n - 1, INF), 0, np.ones(n + 1)]
    nlp = wrap_with_presolve(chain, lb=-reach, ub=reach, cl=0 * k, cu=0 * k, fallback=False, **options)
    reduction = nlp.presolve(np.zeros(2 * n + 2))
    size = reduction.problem.n
    here, there = (reduction.postsolve(u)[0] for u in np.eye(2, size, size // 2))
    assert size <= left * n and 0 < np.count_nonzero(here != there) < 200


def ripple(*x):
    return sum((v - 1) ** 2 for v in x), [eq(x[k + 1] - casadi.sin(x[k])) for k in range(0, len(x) - 1, 2)]


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (Nlp(60, ripple), {}),
        (Nlp(60, ripple), {"enabled": False}),
        (Nlp(60, ripple), {"linear": True, "diagnostics": True}),
        (Nlp(6, ripple), {"reduced_space": True}),
        (ball_and_plane(60, reach=50), {"fallback": True}),
        (Nlp(2, lambda x, y: ((x - 300) ** 2, [eq(y - casadi.fmin(x, 100))]), x0=[1, 1]), {}),
    ],
)
def test_the_times_add_up(problem, options, monkeypatch):
    """On a clock that only the callbacks move."""
    calls = []
    for module in (call, planning, runner, reports, schedule, _calls):
        monkeypatch.setattr(module, "perf_counter", lambda: float(len(calls)))

    def counted(name):
        return lambda *arguments: calls.append(name) or getattr(problem, name)(*arguments)

    report = solve(Variant(problem, **{name: counted(name) for name in CALLBACKS}), **options)["presolve"]
    stages = dict.fromkeys(("postsolve", "rank"), 0.0) | report.stage_seconds
    after_planning = sum(stages[name] for name in ("ipopt", "postsolve", "check", "rank"))
    assert report.presolve_seconds + after_planning == len(calls) and 0 <= stages["check"] <= 25
    assert stages["evaluation"] == stages["ipopt"] > 0
    assert sum(rule.seconds for rule in report.rules.values()) <= report.presolve_seconds


SOLVES = """
import sys
from planted import planted_lp, planted_nlp
from grid_cover import Grid
from distillation import Distillation
from presolve_tnlp import wrap_with_presolve

problems = [planted_lp(1, curved=True)[0], planted_lp(2, True)[0], planted_nlp(1)[0]]
problems += [Grid(10), Distillation(20)]
for name in ["numpy.ma", "numpy.random", *(name for name in sys.modules if name.startswith("scipy"))]:
    sys.modules[name] = None
    vars(sys.modules["numpy"]).pop(name.removeprefix("numpy."), None)
for problem in problems:
    nlp = wrap_with_presolve(problem, engine="casadi", fallback=False)
    nlp.add_option("print_level", 0)
    assert nlp.solve(problem.x0)[1]["status"] == 0
"""


def test_a_default_solve_needs_no_slow_import():
    tests = Path(__file__).parents[1]
    script = f"import sys; sys.path[:0] = {[str(tests), str(tests.parent / 'examples')]}\n{SOLVES}"
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
