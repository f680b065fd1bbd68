"""Models in the styles that CasADi's users write. Each takes a host, which has `nlpsol` and `Opti`.

Each builds its solver, solves, and returns numbers on which the hosts must agree. Those that end in `_in_sx`
take none, and return the problem, its options and the arguments of its calls.
"""

import casadi
import mpc
import numpy as np

IPOPT = {"print_level": 0, "sb": "yes"}
QUIET = {"print_time": False, "ipopt": IPOPT}
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-4} | {
    f"warm_start_{name}_push": 1e-6 for name in ("bound", "slack_bound", "mult_bound")
}


def runge_kutta(rates, state, control, step):
    k1 = rates(state, control)
    k2 = rates(state + step / 2 * k1, control)
    k3 = rates(state + step / 2 * k2, control)
    k4 = rates(state + step * k3, control)
    return state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def pendulums(state, torques):
    """A row of pendulums joined by springs, with a motor on every third."""
    angle, speed = state[0::2], state[1::2]
    padded = casadi.vertcat(0, angle, 0)
    pull = 0.5 * (padded[:-2] - 2 * angle + padded[2:]) + casadi.sin(angle) - 0.1 * speed
    pull[0::3] += torques
    return casadi.vec(casadi.horzcat(speed, pull).T)


def closed_loop(host, nlp, inputs, plant, is_warm, steps=60):
    """`plant` turns a plan into the next measurement. A cold solve starts from the same guess each time."""
    solver = host.nlpsol("mpc", "ipopt", nlp, QUIET | {"ipopt": IPOPT | (WARM if is_warm else {})})
    inputs, noise, costs = (
        {key: casadi.DM(value) for key, value in inputs.items()},
        np.random.default_rng(0),
        [],
    )
    for _ in range(steps):
        plan = solver(**inputs)
        if is_warm:
            inputs |= {"x0": plan["x"], "lam_x0": plan["lam_x"], "lam_g0": plan["lam_g"]}
        inputs["p"] = plant(plan["x"], noise)
        costs.append(float(plan["f"]))
    return costs


def pendulum_loop(count, horizon, host, is_warm):
    """Holds pendulums upright against noise. Euler steps, and all states bounded: nothing to remove."""
    state, torques = casadi.SX.sym("x", 2 * count), casadi.SX.sym("u", (count + 2) // 3)
    advance = casadi.Function("advance", [state, torques], [state + 0.1 * pendulums(state, torques)])
    states = casadi.SX.sym("states", 2 * count, horizon + 1)
    controls = casadi.SX.sym("controls", torques.numel(), horizon)
    nlp = {
        "x": casadi.veccat(states, controls),
        "p": state,
        "f": casadi.sumsqr(states) + 0.1 * casadi.sumsqr(controls),
        "g": casadi.veccat(states[:, 0] - state, states[:, 1:] - advance(states[:, :-1], controls)),
    }
    limit = np.repeat([4.0, 1.5], [states.numel(), controls.numel()])
    inputs = {"p": np.tile([0.3, 0.0], count), "lbx": -limit, "ubx": limit, "lbg": 0, "ubg": 0}

    def plant(plan, noise):
        return plan[2 * count : 4 * count] + noise.normal(0, 0.02, 2 * count)

    return closed_loop(host, nlp, inputs, plant, is_warm)


def reactor_loop(tanks, horizon, host, is_warm):
    """The cascade of examples/mpc.py, in which most variables are algebraic."""
    nlp, bounds = mpc.controller(tanks, horizon)

    def plant(plan, noise):
        return plan[: 2 * tanks] + noise.normal(0, 0.003, 2 * tanks)

    return closed_loop(host, nlp, bounds | {"p": np.tile([0.8, 0.1], tanks), "x0": 0.3}, plant, is_warm)


def tiny_opti(host, has_equality=False):
    opti = host.Opti()
    x, y = opti.variable(), opti.variable()
    opti.minimize((1 - x) ** 2 + 10 * (y - x**2) ** 2)
    opti.subject_to([x**2 + y**2 == 1 if has_equality else x**2 + y**2 <= 1, y >= 0.1])
    opti.solver("ipopt", QUIET)
    return opti.solve().value(opti.f)


def race_car(host, intervals=100):
    """The least time over a straight with a speed limit that dips twice."""
    opti = host.Opti()
    path, pedal, duration = opti.variable(2, intervals + 1), opti.variable(1, intervals), opti.variable()
    distance, speed = path[0, :], path[1, :]

    def rates(state, push):
        return casadi.vertcat(state[1], push - 0.8 * state[1])

    for k in range(intervals):
        opti.subject_to(path[:, k + 1] == runge_kutta(rates, path[:, k], pedal[k], duration / intervals))
    opti.subject_to([speed <= 0.8 + 0.3 * casadi.cos(4 * np.pi * distance), opti.bounded(-0.5, pedal, 1)])
    opti.subject_to([path[:, 0] == 0, distance[-1] == 1, duration >= 0])
    opti.minimize(duration)
    opti.set_initial(speed, 1)
    opti.set_initial(duration, 1)
    opti.solver("ipopt", QUIET)
    return opti.solve().value(duration)


def oscillator(state, control):
    return casadi.vertcat(state[1], 0.8 * (1 - state[0] ** 2) * state[1] - state[0] + control)


def multiple_shooting(host, intervals=40):
    """MX, with one Function for the four Runge-Kutta steps of an interval."""
    start, control = casadi.MX.sym("x", 3), casadi.MX.sym("u")
    rates = casadi.Function(
        "rates",
        [start, control],
        [casadi.vertcat(oscillator(start, control), casadi.sumsqr(start[:2]) + control**2)],
    )
    end = start
    for _ in range(4):
        end = runge_kutta(rates, end, control, 2 / intervals)
    advance = casadi.Function("advance", [start, control], [end])

    state = casadi.MX.sym("x0", 2)
    variables, lower, upper, rows, cost = [state], [1, 0], [1, 0], [], 0
    for k in range(intervals):
        push, following = casadi.MX.sym(f"u{k}"), casadi.MX.sym(f"x{k + 1}", 2)
        reached = advance(casadi.vertcat(state, 0), push)
        variables += [push, following]
        lower, upper = [*lower, -0.8, -np.inf, -0.4], [*upper, 0.8, np.inf, np.inf]
        rows.append(reached[:2] - following)
        cost, state = cost + reached[2], following
    nlp = {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(*rows)}
    return float(host.nlpsol("shooting", "ipopt", nlp, QUIET)(lbx=lower, ubx=upper, lbg=0, ubg=0)["f"])


def direct_collocation(host, intervals=40, degree=3):
    """MX, with the dynamics as an SX Function."""
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    rates = casadi.Function("rates", [x, u], [oscillator(x, u), casadi.sumsqr(x) + u**2])
    slopes, end, weights = casadi.collocation_coeff(casadi.collocation_points(degree, "legendre"))
    step, state = 8 / intervals, casadi.MX.sym("x0", 2)
    variables, lower, upper, rows, cost = [state], [1, 0], [1, 0], [], 0
    for k in range(intervals):
        push, points = casadi.MX.sym(f"u{k}"), [casadi.MX.sym(f"x{k}_{j}", 2) for j in range(degree + 1)]
        variables += [push, *points]
        lower += [-0.8] + [-np.inf, -0.4] * (degree + 1)
        upper += [0.8] + [np.inf, np.inf] * (degree + 1)
        polynomial = casadi.horzcat(state, *points[:-1])
        for j in range(degree):
            rate, running = rates(points[j], push)
            rows.append(step * rate - polynomial @ slopes[:, j])
            cost += step * weights[j] * running
        rows.append(polynomial @ end - points[-1])
        state = points[-1]
    nlp = {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(*rows)}
    return float(host.nlpsol("collocation", "ipopt", nlp, QUIET)(lbx=lower, ubx=upper, lbg=0, ubg=0)["f"])


def cart_pole(state, force):
    _, angle, speed, turning = state.elements()
    sine, cosine = casadi.sin(angle), casadi.cos(angle)
    push = (force + 0.3 * sine * (0.5 * turning**2 + 9.81 * cosine)) / (1 + 0.3 * sine**2)
    return casadi.vertcat(speed, turning, push, -(push * cosine + 9.81 * sine) / 0.5)


def quadrotor(state, thrusts):
    """Position, Euler angles, and the rates of both."""
    roll, pitch, yaw = state[3:6].elements()
    sin, cos, turning = casadi.sin, casadi.cos, state[9:]
    upward = casadi.vertcat(
        cos(roll) * sin(pitch) * cos(yaw) + sin(roll) * sin(yaw),
        cos(roll) * sin(pitch) * sin(yaw) - sin(roll) * cos(yaw),
        cos(roll) * cos(pitch),
    )
    sideways = turning[1] * sin(roll) + turning[2] * cos(roll)
    angles = casadi.vertcat(
        turning[0] + sideways * casadi.tan(pitch),
        turning[1] * cos(roll) - turning[2] * sin(roll),
        sideways / cos(pitch),
    )
    inertia = casadi.DM([0.02, 0.025, 0.04])
    torques = casadi.DM([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.02, -0.02, 0.02, -0.02]]) @ thrusts
    push = upward * (9.81 + casadi.sum1(thrusts)) - casadi.DM([0, 0, 9.81]) - 0.1 * state[6:9]
    return casadi.vertcat(
        state[6:9], angles, push, (torques - casadi.cross(turning, inertia * turning)) / inertia
    )


def interval(rates, states, controls, duration, steps=4):
    start, control = casadi.SX.sym("x", states), casadi.SX.sym("u", controls)
    end = start
    for _ in range(steps):
        end = runge_kutta(rates, end, control, duration / steps)
    return casadi.Function("advance", [start, control], [end])


def shooting_in_sx(rates, goal, controls, limit, intervals):
    """From rest at the origin to `goal` in two seconds, with four Runge-Kutta steps to an interval."""
    advance = interval(rates, len(goal), controls, 2 / intervals)
    states, pushes = (
        casadi.SX.sym("states", len(goal), intervals + 1),
        casadi.SX.sym("pushes", controls, intervals),
    )
    rows = [advance(states[:, k], pushes[:, k]) - states[:, k + 1] for k in range(intervals)]
    x, g = casadi.veccat(states, pushes), casadi.vertcat(states[:, 0], *rows, states[:, -1] - goal)
    limits = np.repeat([np.inf, limit], [states.numel(), pushes.numel()])
    guess = np.append(np.linspace(0, goal, intervals + 1), np.zeros(pushes.numel()))
    nlp = {"x": x, "f": casadi.sumsqr(pushes) / intervals, "g": g}
    return nlp, {}, [{"x0": guess, "lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}]


def single_shooting_in_sx(intervals=60):
    advance, pushes = interval(oscillator, 2, 1, 8 / intervals), casadi.SX.sym("pushes", intervals)
    path = advance.mapaccum(intervals)([1, 0], pushes.T)
    nlp = {"x": pushes, "f": casadi.sumsqr(path) + casadi.sumsqr(pushes), "g": path[1, :].T}
    return nlp, {}, [{"lbx": -0.8, "ubx": 0.8, "lbg": -0.4}]


def fit_in_sx(points=4000):
    """Two peaks on a decaying background."""

    def curve(c, t):
        peaks = (c[k] * casadi.exp(-(((t - c[k + 1]) / c[k + 2]) ** 2)) for k in (2, 5))
        return c[0] * casadi.exp(-c[1] * t) + sum(peaks)

    true, times = np.array([3, 0.3, 2, 3, 0.7, 1.5, 6.5, 1.1]), casadi.DM(np.linspace(0, 10, points))
    measured = curve(casadi.DM(true), times) + np.random.default_rng(0).normal(0, 0.05, points)
    c = casadi.SX.sym("c", true.size)
    guess = true * [1.3, 0.7, 0.8, 1.1, 1.3, 1.2, 0.93, 0.8]
    return {"x": c, "f": casadi.sumsqr(curve(c, times) - measured)}, {}, [{"x0": guess, "lbx": 0}]
