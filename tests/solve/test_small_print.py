"""The sentences of docs/promise.md that no other file tests, in its order."""

import signal
from dataclasses import replace

import casadi
import numpy as np
import pytest
from planted import Lp, planted_nlp
from support import INF, Nlp, Variant, eq, ge, solve, solve_checked

from presolve_tnlp.solve import planning, verdict

NO_RULES = {"linear": False, "auxiliary": False, "aggregation": "none", "symmetry": False}


def circle():
    return Nlp(3, lambda x, y, z: ((x - 2) ** 4 + (y - 1) ** 2 + z**2, [eq(x**2 + y**2, 1), eq(z - 2 * x)]))


def recording(problem, calls):
    def recorded(name):
        def callback(x, *rest):
            calls.append((name, tuple(x)))
            return getattr(problem, name)(x, *rest)

        return callback

    names = ("objective", "constraints", "gradient", "jacobian", "hessian")
    return Variant(problem, **{name: recorded(name) for name in names})


def measure_as(monkeypatch, scaled):
    measure = verdict.kkt_error
    monkeypatch.setattr(verdict, "kkt_error", lambda *at: replace(measure(*at), scaled=scaled))


def test_only_a_run_on_the_original_gets_twice_the_tolerance(monkeypatch):
    measure_as(monkeypatch, 1.5e-8)
    report = solve(circle())["presolve"]
    assert report.status == -3 and str(report).startswith("failed: Ipopt's solution failed the check")
    assert solve(circle(), **NO_RULES, fallback=True)["presolve"].fallback is None


@pytest.mark.parametrize("options", [{"fallback": True}, {"enabled": False}])
def test_plain_ipopts_success_stays_one_although_the_check_fails(options, monkeypatch):
    measure_as(monkeypatch, 1.0)
    info = solve(circle(), **options)
    assert (info["status"], info["presolve"].kkt_error) == (0, 1.0)


def test_a_loosened_acceptable_end_is_final():
    loosened = {"acceptable_iter": 1, "acceptable_tol": 1e-1, "acceptable_compl_inf_tol": 1.0}
    info = solve(circle(), loosened, fallback=True)
    assert info["status"] == 1 and info["presolve"].fallback is None


def test_a_tolerance_below_rounding_is_not_chased():
    info = solve(circle(), {"tol": 1e-30}, fallback=True)
    assert info["status"] in (0, 1) and info["presolve"].fallback is None
    assert info["presolve"].kkt_error < 1e-11


def test_signal_handlers_are_put_back():
    before = signal.signal(signal.SIGINT, handler := lambda *_: None)
    try:
        solve_checked(circle())
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("seed", range(3))
def test_values_come_before_derivatives_and_probe_points_lie_inside_the_bounds(seed):
    problem, calls = planted_nlp(seed)[0], []
    solve_checked(recording(problem, calls))
    here, made = None, set()
    for name, x in calls:
        here, made = x, {name, *(made if x == here else ())}
        assert name in ("objective", "constraints") or {"objective", "constraints"} <= made
    # Ipopt takes its scaling from the start as it is.
    points = np.array([x for _, x in calls if x != tuple(problem.x0)])
    slack = 1e-7 * (1 + np.abs(points))
    assert ((problem.lb - slack <= points) & (points <= problem.ub + slack)).all()


def test_a_failed_allocation_leads_to_the_next_attempt(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(planning, "assemble", exhausted)
    assert "MemoryError" in solve_checked(circle(), fallback=True)["presolve"].fallback


def test_a_wrong_length_away_from_ipopts_path_is_a_bad_point():
    base, path = Nlp(2, lambda x, y: (x**2 + y**2, [eq(x + y, 1)]), x0=[0.5, 0.5]), []

    def constraints(x):
        path.append(abs(x[0] - x[1]) < 1e-6)
        return base.constraints(x) if path[-1] else [1.0, 2.0]

    info = solve_checked(Variant(base, constraints=constraints), fallback=True)
    assert info["x"] == pytest.approx([0.5, 0.5]) and not all(path)


@pytest.mark.parametrize("options", [{}, NO_RULES])
def test_an_infinite_slope_in_a_fixed_variable_is_ignored(options):
    problem = Nlp(2, lambda x, y: ((x - 3) ** 2, [ge(x + casadi.sqrt(y), 4)]), [-INF, 0], [INF, 0], [5, 0])
    info = solve(problem, **options)
    assert info["status"] == 0 and info["x"] == pytest.approx([4, 0], abs=1e-6)


def test_a_dropped_dependent_row_gets_a_zero_multiplier():
    rows = [[1, 1, 1, 0], [0, 1, 2, 3], [1, 2, 3, 3]]
    info = solve_checked(Lp([1, 2, 3, 4], rows, [1, 2, 3], [1, 2, 3], -INF, INF, np.ones(4)))
    assert np.count_nonzero(info["mult_g"] == 0) == 1


def test_an_empty_hessian_is_taken_at_its_word_and_one_zero_entry_withdraws_it():
    """The row is linear wherever anybody looks before Ipopt does."""
    base = Nlp(2, lambda x, y: (x, [eq(y - casadi.fmax(x - 1e6, 0)), ge(y, 1)]), x0=[0, 0])
    declared = Variant(base, hessianstructure=lambda: ([], []), hessian=lambda *_: [])
    withdrawn = Variant(base, hessianstructure=lambda: ([0], [0]), hessian=lambda *_: [0.0])
    assert solve(declared)["presolve"].infeasibility.proved
    assert not solve(withdrawn)["presolve"].infeasibility.proved


def test_finite_differences_turn_the_rules_off():
    info = solve(circle(), {"jacobian_approximation": "finite-difference-values", "tol": 1e-6})
    report = info["presolve"]
    assert (info["status"], report.n_reduced) == (0, 3) and "finite differences" in report.notes[0]
