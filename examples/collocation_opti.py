"""Optimal control of a Van der Pol oscillator by Radau collocation. Only the import of Opti differs."""

import casadi
import numpy as np

from presolve_tnlp.casadi import Opti

INTERVALS, DEGREE, HORIZON = 100, 3, 10.0


def dynamics(state, control):
    return casadi.vertcat((1 - state[1] ** 2) * state[0] - state[1] + control, state[0])


def build(opti):
    slopes, end, weights = casadi.collocation_coeff(casadi.collocation_points(DEGREE, "radau"))
    step = HORIZON / INTERVALS
    initial = opti.parameter(2)
    states, controls = opti.variable(2, INTERVALS + 1), opti.variable(INTERVALS)
    opti.subject_to(states[:, 0] == initial)
    cost = 0
    for k in range(INTERVALS):
        inner = opti.variable(2, DEGREE)
        polynomial = casadi.horzcat(states[:, k], inner)
        rates = casadi.horzcat(*(dynamics(inner[:, j], controls[k]) for j in range(DEGREE)))
        opti.subject_to(polynomial @ slopes == step * rates)
        opti.subject_to(states[:, k + 1] == polynomial @ end)
        cost += step * (casadi.sum1(inner**2) + controls[k] ** 2) @ weights
    floor = states[0, :].T >= -0.25
    opti.subject_to([floor, opti.bounded(-1, controls, 1)])
    opti.minimize(cost)
    opti.set_value(initial, [0, 1])
    opti.solver("ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes"})
    return floor


def main():
    for label, opti in (("casadi.Opti", casadi.Opti()), ("presolved", Opti())):
        floor = build(opti)
        solution = opti.solve()
        price = np.sum(solution.value(opti.dual(floor)))
        print(f"{label:12} cost {solution.value(opti.f):.8f}, price of the state limit {price:.6f}")
    print(solution.stats()["presolve"])


if __name__ == "__main__":
    main()
