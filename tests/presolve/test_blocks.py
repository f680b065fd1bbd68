"""Blocks that the equalities determine."""

import re

import casadi
import numpy as np
import pytest
from support import INF, Nlp, Variant, eq, le, sizes, solve, solve_checked, wrap

ALONE = {"aggregation": "none", "linear": False}


def one_block_per_class():
    return Nlp(
        5,
        lambda pure, obj, ineq, both, u: (
            (u - obj - both) ** 2,
            [
                eq(pure**3, 8),
                eq(obj**3, 1),
                eq(ineq**3, 27),
                eq(both**3, 1),
                le(u**2 + ineq**2 + both**2, 20),
            ],
        ),
        x0=[1.5] * 5,
    )


@pytest.mark.parametrize(
    ("policy", "classes"),
    [("none", [0, 0, 0, 0]), ("safe", [1, 0, 0, 0]), ("aggressive", [1, 1, 0, 0]), ("auto", [1, 1, 1, 1])],
)
def test_coupling_policies(policy, classes):
    info = solve_checked(one_block_per_class(), auxiliary_coupling=policy, **ALONE)
    report = info["presolve"]
    assert list(report.blocks.coupling.values()) == classes
    assert report.n_reduced == 5 - sum(classes)
    assert report.rejections.get("block: coupling class not allowed", 0) == 4 - sum(classes)
    assert info["x"] == pytest.approx([2, 1, 3, 1, 2], abs=1e-6)


def test_the_summary_has_pounces_format(capsys):
    problem = Nlp(3, lambda x, y, u: (u**2, [eq(x + y, 3), eq(x - y, 1)]))
    solve(problem, diagnostics=True, **ALONE)
    captured = capsys.readouterr()
    assert not captured.out
    assert re.search(
        r"^auxiliary-preprocessing: 1 of 1 candidate block\(s\) eliminated, fixing 2 variable\(s\) "
        r"and dropping 2 row\(s\) in \d+ ms\n"
        r"  max block dim: 2, max residual: \d\.\d{3}e-?\d+\n"
        r"  coupling: pure=1, obj=0, ineq=0, both=0$",
        captured.err,
        re.MULTILINE,
    )


def test_one_large_nonlinear_block():
    def boundary_value_problem(*x):
        padded, h = [0, *x, 0], 1 / (len(x) + 1)
        rows = [eq(padded[k] - 2 * x[k] + padded[k + 2] + h**2 * casadi.exp(x[k])) for k in range(len(x))]
        return x[len(x) // 2], rows

    info = solve_checked(Nlp(601, boundary_value_problem), **ALONE)
    assert info["presolve"].blocks.largest == 601 and sizes(info) == (0, 0)
    assert info["obj_val"] == pytest.approx(0.140539, abs=1e-5)


def test_a_long_nonlinear_chain():
    def chain(*x):
        return x[-1], [eq(x[0], 1), *(eq(x[k + 1] ** 3 + x[k + 1] - casadi.cos(x[k]), 1) for k in range(499))]

    assert sizes(solve_checked(Nlp(500, chain), **ALONE)) == (0, 0)


@pytest.mark.parametrize("start", [-5.0, 5.0])
def test_the_root_on_the_users_side(start):
    info = solve_checked(Nlp(2, lambda x, u: ((u - x) ** 2, [eq(x**2, 4)]), x0=[start, 0]), **ALONE)
    assert info["x"] == pytest.approx([np.sign(start) * 2] * 2) and sizes(info) == (1, 0)


@pytest.mark.parametrize(("lb", "ub"), [(0, 2), (2, 9)])
def test_a_root_on_a_bound(lb, ub):
    info = solve_checked(
        Nlp(2, lambda x, u: ((u - 1) ** 2 + x, [eq(x**2, 4)]), [lb, -INF], [ub, INF]), **ALONE
    )
    assert info["x"][0] == pytest.approx(2, abs=1e-12) and sizes(info) == (1, 0)


@pytest.mark.parametrize(
    ("rows", "lb", "reason"),
    [
        (lambda x, y: [eq(x + y, 1), eq(0.1 * x + 0.1 * y, 0.1)], -INF, "singular Jacobian"),
        (lambda x, y: [eq(x / 3 + y / 7, 1), eq(x / 0.3 + y / 0.7, 10)], -INF, "singular Jacobian"),
        (lambda x, y: [eq((x - 1) ** 2)], -INF, "singular Jacobian"),
        (lambda x, y: [eq(x**2, -1)], -INF, "Newton did not converge"),
        (lambda x, y: [eq(x**3, -1)], 0.1, "Newton did not converge"),
        (lambda x, y: [eq(x + y, 1), eq(x - y, 3)], 5, "root outside the bounds"),
    ],
)
def test_a_bad_block_is_left_alone_and_its_neighbour_is_not(rows, lb, reason):
    problem = Nlp(3, lambda x, y, z: (x**2 + y**2, [*rows(x, y), eq(z**3, 8)]), [lb, -INF, -INF])
    report = solve(problem, {"max_iter": 0}, **ALONE)["presolve"]
    assert report.rejections == {f"block: {reason}": 1}
    assert report.n_reduced == 2


def test_a_rejection_reaches_the_blocks_behind_it():
    problem = Nlp(2, lambda x, y: (x, [eq(x**3, 8), eq(y**3 - x, -1)]), x0=[1, 2])
    report = solve_checked(problem, auxiliary_coupling="safe", **ALONE)["presolve"]
    assert report.n_reduced == 2 and report.rejections["block: depends on a rejected block"] == 1


def test_fixing_a_factor_uncovers_the_next_block():
    problem = Nlp(3, lambda x, y, u: ((u - 5) ** 2, [eq(x), eq(x * u + y**3, 8)]), x0=[1, 1, 1])
    info = solve_checked(problem, **ALONE)
    assert info["presolve"].blocks.eliminated == 2 and info["x"] == pytest.approx([0, 2, 5])


@pytest.mark.parametrize("seed", range(6))
def test_a_regular_block_is_regular_in_any_units(seed):
    random = np.random.default_rng(seed)
    units, weights = 10.0 ** random.uniform(-12, 6, 3), 10.0 ** random.uniform(-6, 3, 3)

    def rows(*x):
        k, a, b = (value / unit for value, unit in zip(x, units, strict=True))
        sums = k**2 + a**2, k**3 + b**2, a**3 + b**3
        return 0, [eq(weight * (total - 2)) for weight, total in zip(weights, sums, strict=True)]

    info = solve(Nlp(3, rows, x0=units * [1.1, 0.9, 1.2]), auxiliary=True, **ALONE)
    assert not info["presolve"].rejections and sizes(info) == (0, 0)
    assert info["x"] / units == pytest.approx(1)


def test_a_failed_block_is_not_tried_again_and_again():
    def chain(*x):
        return 0, [eq(x[0] ** 2, -1), *(eq(x[k + 1] ** 3 - x[k]) for k in range(len(x) - 1))]

    def calls(length):
        problem, points = Nlp(length, chain), []
        counted = Variant(problem, jacobian=lambda x: points.append(x) or problem.jacobian(x))
        wrap(counted, auxiliary=True).presolve(problem.x0)
        return len(points)

    assert calls(40) <= calls(2) + 15
