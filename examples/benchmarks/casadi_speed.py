"""Our `nlpsol` and `Opti` beside CasADi's, and libraries with and without `patch`.

Both sides get the same options and one thread, and take turns. Building the model and the solver counts.
"""

from speed import conditions, parse_option  # isort: skip

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import casadi
import casadi_models as models
import library_models
import numpy as np

import presolve_tnlp.casadi
from presolve_tnlp import read_model

LEAST_PAIRS = 3
HOSTS = (casadi, presolve_tnlp.casadi)
LOOPS = {
    f"MPC, {name}, {size:,} variables, {start}": partial(loop, *shape, is_warm=start == "warm")
    for name, loop, shapes in (
        ("pendulums", models.pendulum_loop, {101: (1, 33), 3004: (2, 600)}),
        ("reactors", models.reactor_loop, {104: (1, 13), 3000: (7, 60)}),
    )
    for size, shape in shapes.items()
    for start in ("cold", "warm")
}
SINGLE = {
    "A tiny Opti": models.tiny_opti,
    "A tiny Opti with an equality": partial(models.tiny_opti, has_equality=True),
    "Race car": models.race_car,
    "Multiple shooting": models.multiple_shooting,
    "Direct collocation": models.direct_collocation,
}


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - started, result


def report(label, pairs):
    """Prints a row of the table, and returns the median of the ratios."""
    plain, ours = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(f"| {label} | {len(pairs)} | {1e3 * plain:,.1f} | {1e3 * ours:,.1f} | {ratio:.2f}x |", flush=True)
    return ratio


def in_turns(contenders, seconds):
    """Pairs of times, for about so long. Each contender returns its time and its result."""
    pairs, started = [], time.perf_counter()
    while len(pairs) < LEAST_PAIRS or time.perf_counter() - started < seconds:
        order = slice(None, None, -1 if len(pairs) % 2 else 1)
        times, results = zip(*[contender() for contender in contenders[order]][order], strict=True)
        np.testing.assert_allclose(*results, rtol=1e-4, atol=1e-6)
        pairs.append(times)
    return pairs


def compare_file(path, options, seconds):
    model = read_model(path)
    x = casadi.SX.sym("x", model.n)
    f, g = model.casadi_function(x)
    inputs = {"x0": model.x0, "lbx": model.lb, "ubx": model.ub, "lbg": model.cl, "ubg": model.cu}
    solvers = {}

    def build_and_solve(host):
        solvers[host] = host.nlpsol("solver", "ipopt", {"x": x, "f": f, "g": g}, options)
        return solve(host)

    def solve(host):
        objective = float(solvers[host](**inputs)["f"])
        assert solvers[host].stats()["success"]
        return objective

    for label, work in (("construction and first solve", build_and_solve), ("a repeated solve", solve)):
        pairs = in_turns([partial(timed, work, host) for host in HOSTS], seconds)
        report(f"`{path.name.partition('.')[0]}`, {label}", pairs)


def in_a_process(folder, *command):
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True, cwd=folder)
    answer = json.loads(done.stdout.splitlines()[-1])
    return answer["seconds"], answer["result"]


def compare_libraries(folder, only, seconds):
    ratios = []
    for library in library_models.MODELS:
        if only not in library:
            continue
        if find_spec(library) is None:
            print(f"{library} is missing; `pip install '.[libraries]'` installs it", file=sys.stderr)
            continue
        prefixes = ([], ["-m", "presolve_tnlp.run"])
        runs = [
            partial(in_a_process, folder, *prefix, library_models.__file__, library) for prefix in prefixes
        ]
        ratios.append(report(library, in_turns(runs, seconds)))
    if ratios:
        print(f"| Geometric mean of the libraries | | | | {math.prod(ratios) ** (1 / len(ratios)):.2f}x |")


def main():
    parts = {"loops": LOOPS, "single": SINGLE}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "work", nargs="*", help="loops, single, libraries or .nl files; by default the first three"
    )
    parser.add_argument("--seconds", type=float, default=4, help="how long to repeat each row")
    parser.add_argument("--rows", default="", help="only the rows with this text in their name")
    parser.add_argument(
        "--ipopt",
        action="append",
        default=[],
        type=parse_option,
        metavar="[MODEL:]NAME=VALUE",
        help="for files",
    )
    arguments = parser.parse_args()
    for host in HOSTS:
        # The first solve of a process loads libraries and modules.
        models.tiny_opti(host)
    print("| Work | Pairs | CasADi (ms) | Ours (ms) | Speed-up |\n|---|---|---|---|---|")
    for name in arguments.work or [*parts, "libraries"]:
        if name in parts:
            for label, work in parts[name].items():
                if arguments.rows in label:
                    report(label, in_turns([partial(timed, work, host) for host in HOSTS], arguments.seconds))
        elif name == "libraries":
            with tempfile.TemporaryDirectory() as folder:
                compare_libraries(folder, arguments.rows, arguments.seconds)
        else:
            ipopt = models.IPOPT | conditions(Path(name).name.partition(".")[0], arguments)
            compare_file(Path(name), models.QUIET | {"ipopt": ipopt}, arguments.seconds)


if __name__ == "__main__":
    main()
