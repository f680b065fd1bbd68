"""Our `nlpsol` beside `casadi.nlpsol`, with the same options and one thread.

It times a small MPC that has nothing worth removing, and any `.nl` files that you name.
"""

from speed import parse_option  # isort: skip

import argparse
import statistics
import time
from pathlib import Path

import casadi
import numpy as np

import presolve_tnlp.casadi
from presolve_tnlp import read_model

SOLVERS = (casadi.nlpsol, presolve_tnlp.casadi.nlpsol)


def seconds(function, *arguments, **keywords):
    started = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - started, result


def report(label, pairs):
    plain, ours = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(
        f"{label:42} CasADi {1e3 * plain:8.1f} ms   presolved {1e3 * ours:8.1f} ms   {ratio:5.2f}x",
        flush=True,
    )


def compare_file(path, options, repeats):
    model = read_model(path)
    x = casadi.SX.sym("x", model.n)
    f, g = model.casadi_function(x)
    inputs = {"x0": model.x0, "lbx": model.lb, "ubx": model.ub, "lbg": model.cl, "ubg": model.cu}
    first, again = [], []
    for _ in range(repeats):
        built = [seconds(nlpsol, "solver", "ipopt", {"x": x, "f": f, "g": g}, options) for nlpsol in SOLVERS]
        first.append([spent + seconds(solver, **inputs)[0] for spent, solver in built])
        runs = [seconds(solver, **inputs) for _, solver in built]
        again.append([spent for spent, _ in runs])
        np.testing.assert_allclose(*(float(result["f"]) for _, result in runs), rtol=1e-6)
    report(f"{path.name}: construction and first solve", first)
    report(f"{path.name}: repeated solve", again)


def compare_small_mpc(options, horizon=20, steps=200):
    states, controls, measured = (
        casadi.SX.sym("x", 2, horizon + 1),
        casadi.SX.sym("u", horizon),
        casadi.SX.sym("p", 2),
    )
    angle, speed = casadi.vertsplit(states[:, :-1])
    following = states[:, :-1] + 0.1 * casadi.vertcat(speed, casadi.sin(angle) + controls.T)
    nlp = {
        "x": casadi.veccat(states, controls),
        "p": measured,
        "f": casadi.sumsqr(states) + 0.1 * casadi.sumsqr(controls),
        "g": casadi.veccat(states[:, 0] - measured, states[:, 1:] - following),
    }
    solvers = [nlpsol("solver", "ipopt", nlp, options) for nlpsol in SOLVERS]
    starts = np.random.default_rng(0).uniform(-0.8, 0.8, (steps, 2))
    pairs = [[seconds(solver, p=p, lbx=-2, ubx=2, lbg=0, ubg=0)[0] for solver in solvers] for p in starts]
    report("small MPC: each step after the first", pairs[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help=".nl files")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--ipopt", action="append", default=[], type=parse_option, metavar="NAME=VALUE")
    arguments = parser.parse_args()
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"} | dict(arguments.ipopt)}
    compare_small_mpc(options)
    for path in arguments.paths:
        compare_file(path, options, arguments.repeats)


if __name__ == "__main__":
    main()
