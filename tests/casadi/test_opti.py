"""Our Opti against CasADi's."""

from types import SimpleNamespace

import casadi
import collocation_opti
import mpc
import numpy as np
import pytest

from presolve_tnlp.casadi import Opti, nlpsol

QUIET = {"print_level": 0, "sb": "yes", "tol": 1e-10}


def build(kind, scaled=False, **ipopt):
    opti = kind()
    x, y, p = opti.variable(2), opti.variable(), opti.parameter()
    rows = [y == x[0] ** 2 + p, opti.bounded(0, x[0], p), opti.bounded(-1, x[1], 0.5), x[0] + x[1] >= -9]
    opti.minimize(casadi.sumsqr(x - 2) + (y - 9) ** 2)
    opti.subject_to(rows[0], 4 if scaled else 1)
    opti.subject_to(rows[1:])
    if scaled:
        opti.set_linear_scale(x, 3, 1)
    opti.set_value(p, 1)
    opti.set_initial(x, 0.2)
    ours = {"presolve": {"fallback": False}} if kind is Opti else {}
    opti.solver("ipopt", {"print_time": False} | ours, QUIET | ipopt)
    return SimpleNamespace(opti=opti, x=x, y=y, p=p, rows=rows)


def values(model, source):
    opti = model.opti
    expressions = [model.x, model.y, opti.f, opti.lam_g, *(opti.dual(row) for row in model.rows)]
    return np.concatenate([np.ravel(source.value(expression)) for expression in expressions])


@pytest.mark.parametrize("scaled", [False, True])
def test_values_and_duals_across_changes(scaled):
    ours, theirs = build(Opti, scaled), build(casadi.Opti, scaled)
    history = []
    for change in (
        lambda m: None,
        lambda m: m.opti.set_value(m.p, 1.5),
        lambda m: m.opti.subject_to(m.y <= 3),
        lambda m: m.opti.minimize(casadi.sumsqr(m.x + 1) + m.y),
    ):
        change(ours), change(theirs)
        expected, solution = values(theirs, theirs.opti.solve()), ours.opti.solve()
        for source in (solution, ours.opti, ours.opti.debug):
            np.testing.assert_allclose(values(ours, source), expected, atol=1e-5)
            assert source.stats()["success"]
        history.append((solution, solution.value(ours.x), solution.stats()["presolve"]))
    assert (history[0][2].n_reduced, history[0][2].m_reduced) == (2, 0)
    assert all(np.array_equal(solution.value(ours.x), x) for solution, x, _ in history)


def test_a_solution_starts_the_next_solve():
    model = build(Opti)
    solution = model.opti.solve()
    model.opti.set_initial(solution.value_variables())
    model.opti.set_initial(model.opti.lam_g, solution.value(model.opti.lam_g))
    assert model.opti.value(model.x, model.opti.initial()) == pytest.approx(solution.value(model.x))
    assert model.opti.solve().value(model.y) == pytest.approx(2)


def test_limits_and_failures():
    model = build(Opti, max_iter=1)
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        model.opti.solve()
    assert model.opti.debug.value(model.y) == pytest.approx(model.opti.solve_limited().value(model.y))
    assert model.opti.return_status() == "Maximum_Iterations_Exceeded"
    model.opti.subject_to(model.x[0] >= 5)
    with pytest.raises(RuntimeError, match=r"(?s)Infeasible_Problem_Detected.*cannot all hold"):
        model.opti.solve_limited()


def test_callbacks_can_read_the_iterate():
    model, seen = build(Opti, scaled=True), []
    model.opti.callback(lambda count: seen.append((count, model.opti.debug.value(model.y))))
    for _ in range(2):
        seen.clear()
        solution = model.opti.solve()
        assert [count for count, _ in seen] == list(range(solution.stats()["iter_count"] + 1))
        assert seen[-1][1] == pytest.approx(solution.value(model.y))
    model.opti.callback()
    seen.clear()
    model.opti.solve()
    assert not seen


@pytest.mark.parametrize("scaled", [False, True])
def test_to_function(scaled):
    ours, theirs = build(Opti, scaled), build(casadi.Opti)
    functions = [
        m.opti.to_function(
            "f", [m.p, m.x, m.opti.lam_g], [m.y, m.opti.lam_g, m.opti.f], ["p", "x", "l"], ["y", "m", "f"]
        )
        for m in (ours, theirs)
    ]
    del ours
    for p in (1, 1.4):
        found, expected = (function(p=p, x=0.1) for function in functions)
        for key in expected:
            np.testing.assert_allclose(found[key], expected[key], atol=1e-5)
    assert functions[0].stats()["presolve"].n_reduced == 2


def test_to_function_keeps_the_values_it_is_not_given():
    model = build(Opti)
    model.opti.set_value(model.p, 1.5)
    assert float(model.opti.to_function("f", [model.x], [model.y])(0.1)) == pytest.approx(1.5**2 + 1.5)


def test_a_copy_is_independent():
    model = build(Opti)
    copy = model.opti.copy()
    copy.set_value(model.p, 1.5)
    assert [opti.solve().value(model.y) for opti in (copy, model.opti)] == pytest.approx([3.75, 2])


def test_casadis_own_complaints_come_through():
    opti = Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize((x - p) ** 2)
    with pytest.raises(RuntimeError, match="solver"):
        opti.solve()
    opti.solver("ipopt", {"print_time": False}, QUIET)
    with pytest.raises(RuntimeError, match="forgotten to assign a value to a parameter"):
        opti.solve()


def test_the_collocation_example_agrees_with_casadi():
    results = []
    for opti in (Opti(), casadi.Opti()):
        floor = collocation_opti.build(opti)
        solution = opti.solve()
        results.append([solution.value(opti.f), solution.value(opti.dual(floor)).sum()])
    assert results[0] == pytest.approx(results[1], rel=1e-5)


def test_the_mpc_example_agrees_with_casadi():
    outlet, _, solver = mpc.closed_loop(nlpsol, tanks=3, horizon=30, steps=4)
    assert outlet == pytest.approx(mpc.closed_loop(casadi.nlpsol, 3, 30, 4)[0], abs=1e-6)
    assert solver.stats()["presolve"].plan != "new"
