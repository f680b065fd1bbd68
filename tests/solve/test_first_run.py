"""The look that decides whether the rules run, and what follows when they do not."""

import pickle
import sys
from collections import Counter
from dataclasses import replace

import casadi
import numpy as np
import pytest
from distillation import Distillation
from grid_cover import Grid
from support import Nlp, Variant, assert_kkt, eq, ge, le, needs_ipopt_3_14, sizes, solve, solve_checked, wrap

from presolve_tnlp import PresolveOptions

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def small_column():
    return Distillation(steps=3, trays=8)


def is_left_out(info):
    return "it would not pay" in " ".join(info["presolve"].notes)


def chain_lp(length, last=0.0):
    """Each variable is at least 1 more than the one before, and the last is at most `length + last`."""

    def build(*x):
        rows = [ge(x[k + 1] - x[k], 1) for k in range(length - 1)]
        return sum((k % 5 + 1) * x[k] for k in range(length)), [
            *rows,
            le(x[-1] + x[0], length + last),
            le(x[0], 9),
        ]

    return Nlp(length, build, lb=np.zeros(length))


def test_a_small_gain_is_left_and_the_report_says_why():
    needs_ipopt_3_14()
    column = small_column()
    info = solve_checked(column)
    assert sizes(info) == (column.n, column.m) and is_left_out(info) and not info["presolve"].rules
    assert info["presolve"].linear_solver == "builtin"


def test_a_large_gain_is_taken():
    info = solve_checked(Distillation(steps=50))
    assert info["presolve"].n_reduced < 0.7 * info["presolve"].n_original and not is_left_out(info)


@pytest.mark.parametrize(
    "named",
    [
        {"aggregation": "auto"},
        {"aggregation": "gr"},
        {"linear": True},
        {"rules": {"singleton_rows": True}},
        {"options": PresolveOptions(linear=True)},
        {"options": PresolveOptions(diagnostics=False), "linear": True},
        {"options": pickle.loads(pickle.dumps(replace(PresolveOptions(linear=True), engine="casadi")))},
    ],
    ids=str,
)
def test_a_named_reduction_is_made(named):
    assert solve_checked(small_column(), **named)["presolve"].n_reduced < small_column().n / 2


def test_auxiliary_gets_its_blocks_and_no_more():
    def build(*x):
        rows = [
            eq(x[0] ** 3 + x[0], 2),
            eq(x[1] - x[0] ** 2),
            *(eq(x[k] - x[k - 1] ** 2) for k in range(3, 60, 2)),
        ]
        return casadi.sumsqr(casadi.vertcat(*x) - 0.5), rows

    problem = Nlp(60, build)
    assert solve_checked(problem, auxiliary=True)["presolve"].n_reduced == 58
    for unnamed in ({}, {"options": replace(PresolveOptions(), engine="casadi")}):
        assert solve_checked(problem, **unnamed)["presolve"].n_reduced == 60
    assert wrap(problem).presolve(problem.x0).problem.n == 29
    assert PresolveOptions(auxiliary=True) != PresolveOptions()


def test_diagnostics_change_nothing(capsys):
    quiet, loud = solve(small_column()), solve(small_column(), diagnostics=True)
    assert np.array_equal(quiet["x"], loud["x"]) and "would not pay" in capsys.readouterr().err


def test_no_python_of_ours_runs_between_ipopt_and_the_callbacks():
    pytest.importorskip("cyipopt", minversion="1.7", reason="older ones are called through a shim")
    column, callers = small_column(), []

    def hessian(*arguments):
        callers.append(sys._getframe(1).f_code.co_name)
        return column.hessian(*arguments)

    solve_checked(Variant(column, hessian=hessian), engine="cyipopt")
    assert set(callers) == {"run_ipopt"}


@pytest.mark.parametrize("options", [{}, {"aggregation": "ld2"}], ids=str)
def test_no_callback_is_called_twice_in_a_row_at_one_point(options):
    column, calls = small_column(), {name: [] for name in CALLBACKS[:4]}

    def logged(name):
        return lambda x: calls[name].append(x.tobytes()) or getattr(column, name)(x)

    wrap(Variant(column, **{name: logged(name) for name in calls}), **options).solve(column.x0)
    for points in calls.values():
        assert len(points) > 3 and not any(map(bytes.__eq__, points, points[1:]))


@pytest.mark.parametrize("options, most", [({}, 4), ({"linear": True}, np.inf)])
def test_a_constant_jacobian_is_read_once(options, most, capfd):
    problem, counts = chain_lp(60), Counter()
    counted = Variant(problem, jacobian=lambda x: counts.update(["jacobian"]) or problem.jacobian(x))
    info = wrap(counted, {"print_level": 5}, **options | {"keep_variables": range(60)}).solve(problem.x0)[1]
    assert_kkt(problem, info)
    assert "inequality constraint Jacobian evaluations = 1\n" in capfd.readouterr().out
    assert counts["jacobian"] <= most


def test_a_kink_behind_an_empty_hessian_is_survived():
    def build(*x):
        rows = [ge(x[k + 1] - x[k], 1) for k in range(59)]
        return -x[-1] + sum((k % 5 + 1) * 1e-3 * x[k] for k in range(60)), [
            *rows,
            le(x[-1] + casadi.fmax(x[-1] - 100, 0), 120),
        ]

    info = solve_checked(
        Variant(Nlp(60, build, lb=np.zeros(60)), hessianstructure=lambda: ([], []), hessian=lambda *_: [])
    )
    assert info["x"][-1] == pytest.approx(110) and "changed its slope" in " ".join(info["presolve"].notes)


def test_a_contradiction_among_bounds_is_proved():
    info = solve(chain_lp(60, last=-5))
    assert info["status"] == 2 and info["presolve"].infeasibility.proved


def test_a_failure_brings_the_rules_in_to_name_the_cause():
    def build(*x):
        rows = [ge(x[k + 1] - x[k], 1) for k in range(59)]
        return x[-1], [*rows, eq(x[0] + x[1] + x[2], 1), eq(2 * x[0] + 2 * x[1] + 2 * x[2], 3)]

    report = solve(Nlp(60, build))["presolve"]
    assert report.infeasibility.proved and report.infeasibility.rows == [59, 60]
    assert "so the rules ran after all" in " ".join(report.notes)


def test_surplus_equalities_and_symmetry_always_count():
    def build(*x):
        rows = [eq(x[k + 1] - x[k], 1) for k in range(39)]
        return x[0] ** 2, [*rows, eq(x[0], 1), eq(x[39], 40), eq(x[2] - x[0], 2)]

    assert sizes(solve_checked(Nlp(40, build))) == (0, 0)
    assert solve_checked(Grid(10))["presolve"].rules["symmetry"].variables == 118


def test_the_moving_bed_is_reduced_only_where_it_stalls(corpus):
    assert is_left_out(solve_checked(corpus("paper/mb")))
    report = solve(corpus("sweep/mb_t1400_f550"), {"max_iter": 300})["presolve"]
    assert "stalled, so the rules ran after all" in " ".join(report.notes) and report.n_reduced < 300


def test_a_rescue_that_is_nearly_the_original_is_not_run():
    def build(*x):
        return x[0], [le(casadi.sumsqr(casadi.vertcat(*x)), -1), eq(x[1] - x[2])]

    runs = []
    info = solve(Variant(Nlp(90, build), intermediate=lambda _, count, *rest: runs.append(count)))
    assert info["status"] == 2 and sizes(info) == (90, 2) and runs.count(runs[-1]) <= 2
