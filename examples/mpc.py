"""Closed-loop nonlinear MPC of a cascade of reactors with algebraic states: CasADi beside presolved.

Each tank has a concentration and a temperature. Its rate constant, reaction rate, heat flow and
time derivatives are algebraic states, as an equation-oriented model would write them.
"""

import argparse
import statistics
import time

import casadi
import numpy as np

import presolve_tnlp.casadi

STEP, FEED, TARGET = 0.25, np.array([1.0, 0.0]), 0.15
OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def residuals(state, previous, algebraic, jacket):
    """Backward Euler for one step; `state` has one column per tank."""
    concentration, temperature = casadi.vertsplit(state)
    constant, rate, heat, *derivatives = casadi.vertsplit(algebraic)
    inflow = casadi.horzcat(FEED, state[:, :-1]) - state
    return casadi.veccat(
        constant - 0.3 * casadi.exp(temperature / (1 + temperature / 20)),
        rate - constant * concentration,
        heat - 1.5 * (jacket - temperature),
        derivatives[0] - (inflow[0, :] - rate),
        derivatives[1] - (inflow[1, :] + 2 * rate + heat),
        state - previous - STEP * casadi.vertcat(*derivatives),
    )


def controller(tanks, horizon):
    """The NLP and its bounds. The parameter is the measured state."""
    measured = previous = casadi.SX.sym("measured", 2, tanks)
    variables, rows, cost, upper = [], [], 0, []
    for _ in range(horizon):
        state, algebraic, jacket = (
            casadi.SX.sym("x", 2, tanks),
            casadi.SX.sym("z", 5, tanks),
            casadi.SX.sym("u"),
        )
        variables += [state, algebraic, jacket]
        upper += [np.inf] * (7 * tanks) + [1.0]
        rows.append(residuals(state, previous, algebraic, jacket))
        cost += 50 * (state[0, -1] - TARGET) ** 2 + 0.1 * jacket**2
        previous = state
    nlp = {"x": casadi.veccat(*variables), "p": casadi.vec(measured), "f": cost, "g": casadi.vertcat(*rows)}
    return nlp, {"lbx": -np.array(upper), "ubx": np.array(upper), "lbg": 0, "ubg": 0}


def closed_loop(nlpsol, tanks, horizon, steps):
    """Returns the outlet concentrations, the seconds per step and the solver."""
    nlp, bounds = controller(tanks, horizon)
    solver, noise = nlpsol("mpc", "ipopt", nlp, OPTIONS), np.random.default_rng(0)
    state, guess = np.tile([0.8, 0.1], tanks), np.full(nlp["x"].numel(), 0.3)
    outlet, seconds = [], []
    for _ in range(steps):
        started = time.perf_counter()
        plan = solver(x0=guess, p=state, **bounds)["x"].full().reshape(horizon, -1)
        seconds.append(time.perf_counter() - started)
        if not solver.stats()["success"]:
            raise SystemExit(f"the controller failed: {solver.stats()['return_status']}")
        # The plant follows the model's first step, with a disturbance.
        state = plan[0, : 2 * tanks] + noise.normal(0, 0.003, 2 * tanks)
        guess = np.vstack([plan[1:], plan[-1]]).ravel()
        outlet.append(state[-2])
    return outlet, seconds, solver


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tanks", type=int, default=10)
    parser.add_argument("--horizon", type=int, default=60)
    parser.add_argument("--steps", type=int, default=30)
    arguments = parser.parse_args()
    for label, nlpsol in (("casadi.nlpsol", casadi.nlpsol), ("presolved", presolve_tnlp.casadi.nlpsol)):
        outlet, seconds, solver = closed_loop(nlpsol, **vars(arguments))
        print(
            f"{label:14} first step {1e3 * seconds[0]:6.1f} ms, later steps "
            f"{1e3 * statistics.median(seconds[1:] or seconds):6.1f} ms, final outlet {outlet[-1]:.6f}"
        )
    print(solver.stats()["presolve"])


if __name__ == "__main__":
    main()
