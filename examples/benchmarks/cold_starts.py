"""Square models from their cold starts, by plain Ipopt and with default options.

The folder has a `models.csv` with each library's Ipopt options, and may have its root as
NAME.solution.txt.gz.
"""

from contenders import forked  # isort: skip

import argparse
import re
import statistics
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from public import Toy, listed_options, posed, timed_solve

from presolve_tnlp import read_model

# A root is the library's if this share of the variables agree to 1%. Traces differ within the tolerance.
AGREEING = 0.99


class Solve(NamedTuple):
    solved: bool
    seconds: float
    is_another_root: bool
    stages: str


def solve(path, options, seed, arguments):
    name, model = path.name.split(".")[0], read_model(path)
    ipopt = listed_options(path.with_name("models.csv"), name) | {"max_wall_time": arguments.at_most}
    x0 = model.x0 * (1 + (1e-3 * np.random.default_rng(seed).uniform(-1, 1, model.n) if seed else 0))
    reference = path.with_name(f"{name}.solution.txt.gz")

    def work():
        started = time.perf_counter()
        x, info = posed(model, options, ipopt, model.suffixes).solve(x0)
        seconds, solved = time.perf_counter() - started, info["status"] in (0, 1, 6)
        differs = reference.exists() and np.isclose(x, np.loadtxt(reference), 1e-2, 1e-6).mean() < AGREEING
        stages = re.findall(r"(?:took|,) ([a-z -]+) for \d", " ".join(info["presolve"].notes))
        return Solve(solved, seconds, bool(solved and differs), ", ".join(stages))

    return forked(lambda: timed_solve(Toy(), options, {}, {}), work)


def cell(result):
    ending = "another root" if result.is_another_root else "solved" if result.solved else "fails"
    return f"{ending:>13}{1e3 * result.seconds:8.0f}"


def summary(results):
    seconds = [result.seconds for result in results]
    return (
        f"solves {sum(result.solved for result in results)} of {len(results)}, "
        f"{sum(result.is_another_root for result in results)} at another root; "
        f"median {statistics.median(seconds):.3f} s, longest {max(seconds):.2f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="of our solve, for its median time (3)")
    parser.add_argument("--seeds", type=int, default=5, help="runs from starts disturbed by 0.1%% (5)")
    parser.add_argument("--at-most", type=float, default=5.0, metavar="SECONDS", help="for each solve (5)")
    arguments, plain, ours = parser.parse_args(), [], []
    paths = sorted(arguments.folder.glob("*.nl*"))
    warnings.simplefilter("ignore")
    timed_solve(Toy(), {}, {}, {})
    print(f"{'model':44}{'plain':>13}{'ms':>8}{'ours':>13}{'ms':>8}  stages")
    for path in paths:
        plain.append(solve(path, {"enabled": False}, 0, arguments))
        repeats = sorted(
            (solve(path, {}, 0, arguments) for _ in range(arguments.repeats)), key=lambda s: s.seconds
        )
        ours.append(repeats[len(repeats) // 2])
        print(f"{path.name.split('.')[0]:44}{cell(plain[-1])}{cell(ours[-1])}  {ours[-1].stages}", flush=True)
    print(f"\nplain Ipopt {summary(plain)}\nours {summary(ours)}")
    for seed in range(1, arguments.seeds + 1):
        print(
            f"ours with seed {seed} {summary([solve(path, {}, seed, arguments) for path in paths])}",
            flush=True,
        )


if __name__ == "__main__":
    main()
