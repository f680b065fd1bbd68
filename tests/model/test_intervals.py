"""Interval propagation, and the bounds that it lets aggregation drop."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import Variant, solve, solve_checked

from presolve_tnlp import read_model, wrap_with_presolve
from presolve_tnlp.model.intervals import propagate

UNARY = [pyo.sin, pyo.cos, pyo.exp, pyo.tanh, pyo.atan, pyo.sinh, pyo.sqrt, pyo.log, pyo.floor, abs]
POWERS = [2, 3, 4, -1, -2, 0.5]


def written(model, folder):
    model.write(str(folder / "model.nl"), format="nl")
    return folder / "model.nl"


def random_expression(random, variables, depth):
    if not depth:
        return random.uniform(-2, 2) * variables[random.integers(len(variables))] + random.uniform(-1, 2)
    a, b = (random_expression(random, variables, random.integers(depth)) for _ in range(2))
    unary, power = UNARY[random.integers(len(UNARY))], POWERS[random.integers(len(POWERS))]
    return [unary(a), unary(a) - b, a**power, a * b, a / b][random.integers(5)]


@pytest.mark.parametrize("seed", range(25))
def test_propagation_cuts_off_no_feasible_point(seed, tmp_path):
    random = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(3)), pyo.Var(range(6))
    model.rows = pyo.Constraint(
        range(6), rule=lambda _, k: model.y[k] == random_expression(random, model.x, 3)
    )
    model.goal = pyo.Objective(expr=pyo.quicksum(model.x.values()))
    path = written(model, tmp_path)
    problem = read_model(path)
    expressions = problem._presolve_facts.expressions()
    for point in random.uniform(-3, 3, (20, problem.n)):
        values = np.append(problem.constraints(point), np.nan)
        values[np.isinf(values)] = np.nan
        widths = random.choice([0.0, 0.1, 2.0, np.inf], (2, problem.n + values.size)) * [[-1], [1]]
        limits = np.where(np.isfinite(values), values + widths[:, problem.n :], [[-np.inf], [np.inf]])
        limits += 1e-13 * (1 + np.abs(np.nan_to_num(values))) * [[-1], [1]]
        with np.errstate(all="ignore"):
            lower, upper = propagate(expressions, point + widths[:, : problem.n], limits, 4)
        assert (lower <= point).all() and (point <= upper).all()


def products(folder, product_bound, objective=lambda v: (v - 9) ** 2):
    model = pyo.ConcreteModel()
    model.a, model.angle = pyo.Var(bounds=(0.9, 1.1), initialize=1), pyo.Var(bounds=(-1, 1), initialize=0.1)
    model.v = pyo.Var(bounds=product_bound, initialize=1)
    model.row = pyo.Constraint(expr=model.v == model.a**2 * pyo.cos(model.angle))
    model.goal = pyo.Objective(expr=objective(model.v) + model.angle**2)
    return read_model(written(model, folder))


@pytest.mark.parametrize(("bounds", "remaining"), [((0.4, 1.1**2), 2), ((0.4, 1.2), 3), ((0.5, 2), 3)])
def test_only_implied_bounds_are_dropped(bounds, remaining, tmp_path):
    problem = products(tmp_path, bounds)
    info = solve_checked(problem)
    assert info["presolve"].n_reduced == remaining and info["presolve"].m_reduced == remaining - 2
    assert info["obj_val"] == pytest.approx(solve(problem, enabled=False)["obj_val"], rel=1e-7)


def direct_current_grid(random, folder, buses=12):
    """A tree, so that each leaf's balance has two variables and tempts aggregation to merge them."""
    model = pyo.ConcreteModel()
    model.voltage = pyo.Var(range(buses), bounds=(0.9, 1.1), initialize=1)
    model.supply = pyo.Var(range(buses), bounds=(0.6, 1.1), initialize=1)
    model.square = pyo.Var(range(buses), bounds=(0.8, 1.22), initialize=1)
    model.product = pyo.Var(range(1, buses), bounds=(0.8, 1.22), initialize=1)
    model.flow = pyo.Var(range(1, buses), range(2), bounds=(-0.5, 0.5), initialize=0.01)
    model.rows, leaving = pyo.ConstraintList(), [0] * buses
    for line in range(1, buses):
        ends, conductance = (line, int(random.integers(line))), random.uniform(5, 50)
        model.rows.add(model.product[line] == model.voltage[ends[0]] * model.voltage[ends[1]])
        for side, bus in enumerate(ends):
            flow = model.flow[line, side]
            model.rows.add(flow == conductance * (model.square[bus] - model.product[line]))
            model.rows.add(flow**2 <= 0.24)
            leaving[bus] += flow
    for bus in range(buses):
        model.rows.add(model.square[bus] == model.voltage[bus] ** 2)
        model.rows.add(leaving[bus] == model.supply[bus] - random.uniform(0.7, 1))
    model.cost = pyo.Objective(expr=sum(random.uniform(1, 5) * power**2 for power in model.supply.values()))
    return read_model(written(model, folder))


@pytest.mark.parametrize("seed", range(5))
def test_freed_variables_are_defined_by_their_own_rows(seed, tmp_path):
    problem = direct_current_grid(np.random.default_rng(seed), tmp_path)
    reduced = wrap_with_presolve(problem).presolve(problem.x0).problem
    assert sorted(zip(reduced.lb.round(3), reduced.x0, strict=True)) == [(0.6, 1)] * 12 + [(0.9, 1)] * 12
    assert solve_checked(problem)["obj_val"] == pytest.approx(
        solve(problem, enabled=False)["obj_val"], rel=1e-6
    )


def test_a_bound_that_guards_a_logarithm_stays(tmp_path):
    assert solve_checked(products(tmp_path, (0.1, 2), lambda v: -pyo.log(v)))["presolve"].n_reduced == 3


def test_expressions_are_not_trusted_once_the_callbacks_are_replaced(tmp_path):
    problem = products(tmp_path, (0.4, 1.3))
    shifted = Variant(problem, constraints=lambda x: problem.constraints(x) - 0.2)
    assert solve_checked(problem)["presolve"].n_reduced == 2
    assert solve_checked(shifted)["presolve"].n_reduced == 3
