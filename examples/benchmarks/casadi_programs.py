"""Our `nlpsol` beside CasADi's on models that are written already: construction and all calls.

A folder of captured programs has a `load.py` with `names()` and `load(name)`. Without one, those in SX of
casadi_models.py are taken. Each solver has a process of its own that has solved only a toy before.
"""

from contenders import forked, own_peak_megabytes, parse_option  # isort: skip

import argparse
import runpy
import statistics
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import casadi
import casadi_models as models
import numpy as np

import presolve_tnlp.casadi

IN_SX = {
    "oscillator": partial(models.shooting_in_sx, models.oscillator, [1, 0], 1, 3, 200),
    "cart_pole": partial(models.shooting_in_sx, models.cart_pole, [1, np.pi, 0, 0], 1, 20, 100),
    "quadrotor": partial(models.shooting_in_sx, models.quadrotor, [2, 1, 1, 0, 0, 1] + [0] * 6, 4, 2, 100),
    "fit": models.fit_in_sx,
    "single_shooting": models.single_shooting_in_sx,
}


class Solves(NamedTuple):
    seconds: float
    megabytes: float
    iterations: int
    objective: float
    status: str
    derivatives: str


def timed_solves(host, nlp, options, calls):
    started, iterations = time.perf_counter(), 0
    solver = host.nlpsol("solver", "ipopt", nlp, options)
    for arguments in calls:
        objective, stats = float(solver(**arguments)["f"]), solver.stats()
        iterations += stats["iter_count"]
    seconds, whose = time.perf_counter() - started, getattr(stats.get("presolve"), "derivatives", "casadi")
    return Solves(seconds, own_peak_megabytes(), iterations, objective, stats["return_status"], whose)


def in_a_new_process(host, *problem):
    return forked(partial(models.tiny_opti, host), partial(timed_solves, host, *problem))


def silenced(options, more):
    dotted = {key.removeprefix("ipopt."): value for key, value in options.items() if key.startswith("ipopt.")}
    others = {key: value for key, value in options.items() if not key.startswith("ipopt")}
    ipopt = options.get("ipopt", {}) | dotted | models.IPOPT | more
    return others | {"verbose": False, "print_time": False, "ipopt": ipopt}


def compare(name, write, arguments):
    """The median of each host. They take turns, so that a slow spell of the machine hits both."""
    nlp, options, calls = write()
    options = silenced(options, {key: value for only, key, value in arguments.ipopt if only in ("", name)})
    pairs, started = [], time.perf_counter()
    while not pairs or (len(pairs) < arguments.repeats and time.perf_counter() - started < arguments.at_most):
        pairs.append([in_a_new_process(host, nlp, options, calls) for host in (casadi, presolve_tnlp.casadi)])
    return [sorted(side)[len(side) // 2] for side in zip(*pairs, strict=True)]


def remarks(plain, ours):
    if plain.status != ours.status:
        yield f"{plain.status} became {ours.status}"
    if abs(ours.objective - plain.objective) > 1e-4 * max(1, abs(plain.objective)):
        yield f"objective {plain.objective:.6g} became {ours.objective:.6g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="of captured programs")
    add("--only", nargs="+", metavar="NAME")
    add("--ipopt", action="append", default=[], type=parse_option, metavar="[MODEL:]NAME=VALUE")
    add("--repeats", type=int, default=3, help="pairs for each model (3)")
    add("--at-most", type=float, default=2.0, metavar="SECONDS", help="repeat no model after this long (2)")
    arguments, writers, ratios = parser.parse_args(), IN_SX, []
    if arguments.folder:
        loader = runpy.run_path(str(arguments.folder / "load.py"))
        writers = {name: partial(loader["load"], name) for name in loader["names"]()}
    print(f"{'model':34}{'CasADi: s  iter    MB':>24}{'ours: s  iter    MB':>24}  speed-up  derivatives")
    for name in arguments.only or writers:
        plain, ours = compare(name, writers[name], arguments)
        ratios.append(plain.seconds / ours.seconds)
        cells = "".join(f"{s.seconds:12.3f}{s.iterations:6}{s.megabytes:6.0f}" for s in (plain, ours))
        print(f"{name:34}{cells}{ratios[-1]:9.2f}x  {ours.derivatives:8}", *remarks(plain, ours), flush=True)
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f}x, least {min(ratios):.2f}x")


if __name__ == "__main__":
    main()
