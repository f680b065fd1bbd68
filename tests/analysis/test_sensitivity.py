"""Second-order information after a solve, against perturbed solves."""

import numpy as np
import pytest
from planted import planted_nlp
from support import INF, Nlp, Variant, eq, le, solve, wrap

KEYS = ("x", "obj_val", "g", "mult_g", "mult_x_L", "mult_x_U")
TIGHT = {"tol": 1e-11}


def after_solving(problem, ipopt=None):
    nlp = wrap(problem, TIGHT | (ipopt or {}))
    assert nlp.solve(problem.x0)[1]["status"] == 0
    return nlp.sensitivity()


def assert_matches(derivatives, column, perturbed, ipopt=None):
    ahead, behind = (solve(perturbed(step), TIGHT | (ipopt or {}), enabled=False) for step in (1e-5, -1e-5))
    for key in KEYS:
        expected = (ahead[key] - behind[key]) / 2e-5
        assert getattr(derivatives, key)[..., column] == pytest.approx(expected, rel=2e-3, abs=2e-3), key


def test_right_hand_sides_and_bounds_on_random_problems():
    regular = 0
    for seed in range(12):
        problem, solution = planted_nlp(seed)
        sensitivity = after_solving(problem)
        if sensitivity.degenerate:
            continue
        regular += 1
        assert sensitivity.second_order == "sufficient"
        rows, active = [0, problem.m - 3, problem.m - 1], int(np.flatnonzero(problem.lb == solution)[0])
        derivatives = sensitivity.to_rows(rows)
        for column, unit in enumerate(np.eye(problem.m)[rows]):
            assert_matches(
                derivatives, column, lambda h, p=problem, e=unit: Variant(p, cl=p.cl + h * e, cu=p.cu + h * e)
            )
        unit = np.eye(problem.n)[active]
        assert_matches(
            sensitivity.to_bounds([active]),
            0,
            lambda h, p=problem, e=unit: Variant(p, lb=p.lb + h * e, ub=p.ub + h * e),
        )
    assert regular >= 4


@pytest.mark.parametrize("sense", [1.0, -1.0])
def test_a_parameter_inside_the_callbacks(sense):
    def model(p):
        def build(x, y, z):
            return sense * ((x - p) ** 2 + p * y**2 + (z - 3) ** 2), [eq(y - p * x**2), le(x + p * z, 2)]

        return Nlp(3, build, lb=[-0.1, -INF, -INF])

    problem, ipopt = Variant(model(1.5)), {"obj_scaling_factor": sense}
    for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
        setattr(problem, name, lambda *arguments, name=name: getattr(problem._problem, name)(*arguments))
    derivatives = after_solving(problem, ipopt).to_parameter(
        lambda p: setattr(problem, "_problem", model(p)), 1.5
    )
    assert_matches(derivatives, 0, lambda step: model(1.5 + step), ipopt)
    assert problem.objective([0, 0, 3]) == sense * 1.5**2


def test_the_reduced_hessian_in_chosen_variables():
    problem = Nlp(3, lambda x, y, z: (x**2 + y**2 + z**2, [eq(z - 2 * x - y, 1)]))
    sensitivity = after_solving(problem)
    assert sensitivity.reduced_hessian([0, 1]) == pytest.approx(np.array([[10, 4], [4, 4]]))
    assert sensitivity.reduced_hessian(["x[0]"]) == pytest.approx(np.array([[6]]))
    assert sensitivity.reduced_hessian() == pytest.approx(sensitivity.reduced_hessian(sensitivity.controls))
    with pytest.raises(ValueError, match="cannot move independently"):
        sensitivity.reduced_hessian([0, 1, 2])


@pytest.mark.parametrize(
    ("objective", "verdict"),
    [
        (lambda x, y: x**2 + y**2, "sufficient"),
        (lambda x, y: x**2 - y**2, "violated"),
        (lambda x, y: (x - y) ** 2, "inconclusive"),
    ],
)
def test_the_second_order_verdict(objective, verdict):
    problem = Nlp(3, lambda x, y, z: (objective(x, y), [eq(z - x)]), x0=[0, 0, 0])
    assert verdict in str(after_solving(problem))


def test_degenerate_active_sets_are_named():
    weak = after_solving(Nlp(2, lambda x, y: (x**2 + (y - 1) ** 2, []), lb=[0, 0]))
    assert (weak.degenerate, weak.weakly_active, weak.dependent) == (True, ["x[0]"], [])
    twice = after_solving(Nlp(2, lambda x, y: ((x - 2) ** 2 + y**2, [le(x + y, 1), le(2 * x + 2 * y, 2)])))
    assert twice.degenerate and "degenerate active set" in str(twice)
    with pytest.warns(UserWarning, match="one-sided or not unique"):
        twice.to_rows([0])


def test_it_needs_a_solution_and_a_hessian():
    problem = Nlp(1, lambda x: (x**2, []))
    with pytest.raises(RuntimeError, match="call solve"):
        wrap(problem).sensitivity()
    with pytest.raises(ValueError, match="exact second derivatives"):
        after_solving(Variant(problem, hessian=None))
