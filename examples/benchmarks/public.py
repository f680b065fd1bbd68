"""Default options beside plain Ipopt on folders of models, with `engine="casadi"` on both sides.

Each solve has a process of its own that has solved only a toy before, so that imports count. A folder with a
`models.csv` gets the Ipopt options in it, and the scaling factors in its files.
"""

from contenders import NO_RULES, QUIET, SUFFIXES, bare, forked, own_peak_megabytes, parse_option  # isort: skip

import argparse
import csv
import json
import random
import statistics
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from presolve_tnlp import read_model, wrap_with_presolve

WAYS = {"plain": {"enabled": False}, "default": {}, "no rules": NO_RULES, "all rules": {"linear": True}}
# What no model may exceed: a multiple of plain Ipopt's figure, plus a constant.
TIME_BOUND, MEMORY_BOUND = (1.5, 0.010), (1.5, 20)


class Solve(NamedTuple):
    status: int
    seconds: float
    megabytes: float
    objective: float
    iterations: int
    variables: int
    report: str

    @property
    def solved(self):
        return self.status in (0, 1, 6)


class Toy:
    """Hock and Schittkowski's problem 71."""

    lb, ub, cl, cu, x0 = np.ones(4), np.full(4, 5.0), [25, 40], [np.inf, 40], np.array([1.0, 5, 5, 1])

    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return (
            x[0] * x[3] * np.array([1, 1, 1, 0]) + x[:3].sum() * np.array([x[3], 0, 0, x[0]]) + [0, 0, 1, 0]
        )

    def constraints(self, x):
        return np.array([x.prod(), x @ x])

    def jacobian(self, x):
        return np.append(x.prod() / x, 2 * x)

    def hessian(self, x, lagrange, factor):
        a, b, c, d = x
        of_objective = [2 * d, d, 0, d, 0, 0, 2 * a + b + c, a, a, 0]
        of_product = [0, c * d, 0, b * d, a * d, 0, b * c, a * c, a * b, 0]
        return np.dot([factor, *lagrange], [of_objective, of_product, [2, 0, 2, 0, 0, 2, 0, 0, 0, 2]])


def posed(model, options, ipopt, suffixes):
    nlp = wrap_with_presolve(model, engine="casadi", **options)
    for name, value in (QUIET | ipopt).items():
        nlp.add_option(name, value)
    if ipopt.get("nlp_scaling_method") == "user-scaling":
        variables, rows, objective = (suffixes.get((target, "scaling_factor")) for target in range(3))
        nlp.set_problem_scaling(1.0 if objective is None else objective[0], variables, rows)
    return nlp


def timed_solve(model, options, ipopt, suffixes):
    started = time.perf_counter()
    info = posed(model, options, ipopt, suffixes).solve(model.x0)[1]
    seconds, report = time.perf_counter() - started, info["presolve"]
    return Solve(
        info["status"], seconds, own_peak_megabytes(), info["obj_val"], report.iterations, report.n_reduced,
        str(report),
    )  # fmt: skip


def in_a_new_process(model, options, ipopt, suffixes):
    return forked(
        lambda: timed_solve(Toy(), options, {}, {}), lambda: timed_solve(model, options, ipopt, suffixes)
    )


def compare(path, ways, arguments):
    """The median solve of each way. They take turns in random order, so that slow spells hit all alike."""
    name, model = path.name.split(".")[0], read_model(path)
    suffixes, ipopt = getattr(model, "suffixes", {}), listed_options(path.with_name("models.csv"), name)
    ipopt |= {option: value for only, option, value in arguments.ipopt if only in ("", name)}
    model, solves, started = bare(model) if arguments.bare else model, {way: [] for way in ways}, time.time()
    for _ in range(arguments.repeats):
        for way in random.sample(ways, len(ways)):
            solves[way].append(in_a_new_process(model, WAYS[way], ipopt, suffixes))
        if time.time() - started > arguments.at_most:
            break
    return {way: sorted(own, key=lambda solve: solve.seconds)[len(own) // 2] for way, own in solves.items()}


def listed_options(table, name):
    rows = csv.DictReader(table.read_text().splitlines()) if table.exists() else []
    words = [word for row in rows if row["name"] == name for word in row["ipopt_options"].split()]
    return {option: value for _, option, value in map(parse_option, words)}


def exceeds(ours, plain, bound):
    return ours > bound[0] * plain + bound[1]


def remarks(plain, ours):
    if not plain.solved:
        return ["gained"] if ours.solved else []
    found = {
        "lost": not ours.solved,
        "only acceptable": (plain.status, ours.status) == (0, 1),
        "better than acceptable": (plain.status, ours.status) == (1, 0),
        "over the time bound": exceeds(ours.seconds, plain.seconds, TIME_BOUND),
        "over the memory bound": exceeds(ours.megabytes, plain.megabytes, MEMORY_BOUND),
        "another objective": abs(ours.objective - plain.objective) > 1e-4 * max(1, abs(plain.objective)),
    }
    return [remark for remark, applies in found.items() if applies]


def summary(results):
    def speed(way, baseline, is_solved):
        pairs = [(own[baseline], own[way]) for own in results.values()]
        ratios = [a.seconds / b.seconds for a, b in pairs if a.solved == b.solved == is_solved]
        return f"{statistics.geometric_mean(ratios):.2f}x on {len(ratios)}" if ratios else "none"

    for way in next(iter(results.values())):
        solved = sum(own[way].solved for own in results.values())
        yield f"{way}: solves {solved} of {len(results)}; speed {speed(way, 'plain', True)} that both solve"
        if way not in ("plain", "default"):
            yield f"default against {way}: {speed('default', way, True)}"
    yield f"default where both fail: speed {speed('default', 'plain', False)}"
    by_remark = {}
    for name, own in results.items():
        for remark in remarks(own["plain"], own["default"]):
            by_remark.setdefault(remark, []).append(name)
    yield from (f"{remark}: {', '.join(names)}" for remark, names in by_remark.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("models", nargs="+", type=Path, help=".nl or .mps files, or folders of them")
    add("--also", action="append", default=[], choices=list(WAYS)[2:], help="beside plain and default")
    add("--ipopt", action="append", default=[], type=parse_option, metavar="[MODEL:]NAME=VALUE")
    add("--repeats", type=int, default=3, help="solves of each model in each way (3)")
    add("--at-most", type=float, default=1.0, metavar="SECONDS", help="repeat no model after this long (1)")
    add("--bare", action="store_true", help="hide the expressions, as from a cyipopt user's presolve")
    add("--json", type=Path, metavar="FILE", help="add a line with all figures for each model")
    arguments, results = parser.parse_args(), {}
    ways = ["plain", "default", *arguments.also]
    files = [
        file for path in arguments.models for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    warnings.simplefilter("ignore")
    toy = {way: [timed_solve(Toy(), WAYS[way], {}, {}).seconds for _ in range(51)] for way in ways[:2]}
    print(
        "Hock-Schittkowski 71:", ", ".join(f"{w} {1e3 * statistics.median(t):.2f} ms" for w, t in toy.items())
    )
    print(f"{'model':34}" + "".join(f"{way + ': status  iter      ms':>32}" for way in ways))
    for path in (file for file in files if file.name.lower().endswith(SUFFIXES)):
        name = path.name.split(".")[0]
        try:
            results[name] = own = compare(path, ways, arguments)
        except ValueError as error:
            print(f"{name:34}{error}")
            continue
        cells = "".join(f"{s.status:18}{s.iterations:6}{1e3 * s.seconds:8.1f}" for s in own.values())
        print(f"{name:34}{cells}  {', '.join(remarks(own['plain'], own['default']))}", flush=True)
        if arguments.json:
            with arguments.json.open("a") as file:
                print(json.dumps({"name": name} | {way: s._asdict() for way, s in own.items()}), file=file)
    print("", *summary(results), sep="\n")


if __name__ == "__main__":
    main()
