"""One model for each library that builds its own solver. Nothing here knows of presolve.

    python -m presolve_tnlp.run --diagnostics examples/benchmarks/library_models.py opty

They need the extra `libraries`. Each returns numbers on which a plain and a patched run must agree.
opty keeps its compiled equations in the working folder, under opty_build.
"""

import json
import sys
import time

import numpy as np


def crane(nodes=1000):
    """opty: move a trolley by three metres with little effort and swing, and leave its load at rest."""
    import sympy
    from opty import Problem

    t = sympy.Symbol("t")
    place, swing, speed, rate, force = (sympy.Function(name)(t) for name in ("x", "q", "v", "w", "F"))
    trolley, load, rope, gravity = 2.0, 1.0, 0.8, 9.81
    cos, sin = sympy.cos(swing), sympy.sin(swing)
    equations = sympy.Matrix(
        [
            place.diff(t) - speed,
            swing.diff(t) - rate,
            (trolley + load) * speed.diff(t) + load * rope * (rate.diff(t) * cos - rate**2 * sin) - force,
            rope * rate.diff(t) + speed.diff(t) * cos + gravity * sin,
        ]
    )
    duration, states = 3.0, (place, swing, speed, rate)
    step, is_force = duration / (nodes - 1), np.arange(5 * nodes) >= 4 * nodes
    ends = [state.subs(t, 0.0) for state in states]
    ends += [state.subs(t, duration) - goal for state, goal in zip(states, (3, 0, 0, 0), strict=True)]
    problem = Problem(
        lambda free: step * np.sum(free[is_force] ** 2),
        lambda free: 2 * step * free * is_force,
        equations,
        states,
        nodes,
        step,
        instance_constraints=ends,
        bounds={force: (-6.0, 6.0), swing: (-0.22, 0.22), speed: (-1.6, 1.6)},
        time_symbol=t,
        tmp_dir="opty_build",
    )
    problem.add_option("print_level", 0)
    problem.add_option("sb", "yes")
    _, info = problem.solve(np.zeros(problem.num_free))
    assert info["status"] in (0, 1), info["status_msg"]
    return info["obj_val"]


def glider(points=300):
    """AeroSandbox: the longest glide from 1,000 m, through the standard atmosphere."""
    import aerosandbox as asb
    import aerosandbox.numpy as anp

    opti = asb.Opti()
    duration = opti.variable(init_guess=800, lower_bound=10)
    times = anp.linspace(0, duration, points)
    state = asb.DynamicsPointMass2DSpeedGamma(
        mass_props=asb.MassProperties(mass=300),
        x_e=opti.variable(init_guess=np.linspace(0, 2e4, points)),
        z_e=opti.variable(init_guess=np.linspace(-1000, 0, points), upper_bound=0),
        speed=opti.variable(init_guess=25, n_vars=points, lower_bound=5),
        gamma=opti.variable(init_guess=-0.04, n_vars=points, lower_bound=-1, upper_bound=1),
    )
    lift = opti.variable(init_guess=0.7, n_vars=points, lower_bound=0, upper_bound=1.4)
    load = 11 * state.op_point.dynamic_pressure()
    state.add_gravity_force(g=9.81)
    state.add_force(Fx=-load * (0.012 + 0.02 * lift**2), Fz=-load * lift, axes="wind")
    state.constrain_derivatives(opti, times)
    opti.subject_to([state.x_e[0] == 0, state.z_e[0] == -1000, state.speed[0] == 30, state.gamma[0] == 0])
    opti.subject_to(state.speed[-1] >= 22)
    opti.minimize(-state.x_e[-1] / 2e4 + anp.sum(anp.diff(lift) ** 2))
    return opti.solve(verbose=False)(state.x_e[-1])


def reactor(steps=60, horizon=25):
    """do-mpc: hold a cooled reactor at a conversion, robustly against its rate constant."""
    import casadi
    import do_mpc

    model = do_mpc.model.Model("continuous")
    left, heat, jacket = (model.set_variable("_x", name) for name in ("left", "heat", "jacket"))
    coolant, flow = (model.set_variable("_u", name) for name in ("coolant", "flow"))
    rate = model.set_variable("_p", "constant") * left * casadi.exp(heat / (1 + heat / 20))
    model.set_rhs("left", flow * (1 - left) - rate)
    model.set_rhs("heat", 4 * rate - flow * heat - 1.5 * (heat - jacket))
    model.set_rhs("jacket", 2 * (coolant - jacket) + 0.5 * (heat - jacket))
    model.setup()

    controller = do_mpc.controller.MPC(model)
    controller.set_param(n_horizon=horizon, t_step=0.2, n_robust=1)
    controller.settings.supress_ipopt_output()
    cost = 20 * (left - 0.4) ** 2 + 0.5 * (flow - 1.2) ** 2
    controller.set_objective(mterm=20 * (left - 0.4) ** 2, lterm=cost)
    controller.set_rterm(coolant=0.1, flow=0.5)
    for kind, name, lower, upper in (
        ("_u", "coolant", -1, 2),
        ("_u", "flow", 0.3, 2),
        ("_x", "heat", -1, 2.2),
    ):
        controller.bounds["lower", kind, name], controller.bounds["upper", kind, name] = lower, upper
    controller.set_uncertainty_values(constant=np.array([0.3, 0.27, 0.33]))
    controller.setup()

    plant = do_mpc.simulator.Simulator(model)
    plant.set_param(t_step=0.2)
    truth = plant.get_p_template()
    truth["constant"] = 0.31
    plant.set_p_fun(lambda _: truth)
    plant.setup()
    controller.x0 = plant.x0 = state = np.array([[0.9], [0.1], [0.0]])
    controller.u0 = np.array([[0.0], [1.0]])
    controller.set_initial_guess()
    for _ in range(steps):
        state = plant.make_step(controller.make_step(state))
        assert controller.solver_stats["success"]
    return state.ravel().tolist()


# Each with the sizes of a small instance.
MODELS = {"opty": (crane, [60]), "aerosandbox": (glider, [30]), "do_mpc": (reactor, [3, 6])}


def main(library, only=None):
    """Prints the result and its seconds. A small instance comes first, which imports and compiles."""
    model, sizes = MODELS[library]
    for arguments in (sizes, [])[: 1 if only == "small" else 2]:
        started = time.perf_counter()
        result = model(*arguments)
    print(json.dumps({"result": result, "seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main(*sys.argv[1:])
