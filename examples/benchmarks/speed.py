"""Plain Ipopt beside presolved, in one run: same callbacks, same options, one thread.

Models are `.nl` or `.mps` files, folders of them, or our own: distillation-STEPS and grid-SIDE.
"""

from contenders import NAN, QUIET, available_solvers, peak_megabytes  # isort: skip

import argparse
import ast
import re
import statistics
from functools import partial
from pathlib import Path

from distillation import Distillation
from grid_cover import Grid
from matplotlib.figure import Figure
from tqdm import tqdm

from presolve_tnlp import read_model

OWN_MODELS = {"distillation": Distillation, "grid": Grid}
SUFFIXES = (".nl", ".nl.gz", ".mps", ".mps.gz")
HEADING = (
    f"{'model':20}{'solver':8}status     objective variables    rows  iter"
    "  seconds presolve callback    Ipopt     ours    MB KKT error   ratio"
)


def compare(model, solvers, arguments, progress):
    """Alternate between the solvers, so that a slow spell of the machine hits all of them."""
    options = QUIET | {"max_wall_time": 60.0} | dict(arguments.ipopt)
    memory = dict.fromkeys(solvers, NAN)
    for name, solver in solvers.items():
        # POUNCE may run in a process of its own, which does not hold our copy of the model.
        if arguments.memory and name != "pounce":
            memory[name] = peak_megabytes(solver, model, options)
    runs = {name: [] for name in solvers}
    for _ in range(arguments.repeats):
        for name, solver in solvers.items():
            runs[name].append(solver(model, options))
            progress.update()
    for name, repeats in runs.items():
        middle = sorted(repeats, key=lambda run: run.seconds)[len(repeats) // 2]
        middle.megabytes = memory[name]
        pairs = zip(runs["plain"], repeats, strict=True)
        ratio = statistics.median(plain.seconds / max(run.seconds, 1e-6) for plain, run in pairs)
        yield name, middle, ratio if middle.solved and runs["plain"][0].solved else NAN


def table_row(model, solver, run, ratio):
    times = "".join(
        f"{part:9.3f}" for part in (run.seconds, run.presolve, run.callbacks, run.solver, run.own)
    )
    row = (
        f"{solver:8}{run.status:6}{run.objective:14.7g}{run.variables:10}{run.rows:8}{run.iterations:6}{times}"
        f"{run.megabytes:6.0f}{run.kkt_error:10.1e}{ratio:7.2f}x{'  fell back' * run.fell_back}"
    )
    return f"{model:20}" + row.replace(" nanx", "    -").replace("nan", "  -")


def summary(results, solver):
    runs, ratios = zip(*(by_solver[solver] for by_solver in results.values()), strict=True)
    plain = [by_solver["plain"][0] for by_solver in results.values()]
    pairs = list(zip(plain, runs, strict=True))
    left = statistics.mean((run.variables + run.rows) / (own.variables + own.rows) for own, run in pairs)
    known = [ratio for ratio in ratios if ratio > 0]
    return (
        f"{solver:8}solves {sum(run.solved for run in runs)} of {len(runs)}, "
        f"loses {sum(own.solved and not run.solved for own, run in pairs)}, "
        f"falls back on {sum(run.fell_back for run in runs)}; {left:.0%} of rows and columns left; "
        f"{sum(run.seconds for own, run in pairs if own.solved):.2f} s on what plain solves"
        + (f"; geometric mean {statistics.geometric_mean(known):.2f}x" if known else "")
    )


def plot(results, solvers, path):
    figure = Figure(figsize=(7, 1.6 + 0.3 * len(results)), layout="constrained")
    axes, others = figure.subplots(), [name for name in solvers if name != "plain"]
    for position, (name, marker) in enumerate(zip(others, "ov^<>sDx", strict=False)):
        heights = [row + 0.07 * (position - len(others) / 2) for row in range(len(results))]
        ratios = [by_solver[name][1] for by_solver in results.values()]
        axes.plot(ratios, heights, marker, label=name, markersize=8 if name == "default" else 4)
    axes.axvline(1.0, color="black", linewidth=0.8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.set_yticks(range(len(results)), list(results), parse_math=False)
    axes.set(ylim=(len(results) - 0.5, -0.5), xlabel="speed-up over plain Ipopt, where both solve")
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=8, frameon=False, handletextpad=0, columnspacing=0.8)
    figure.savefig(path, dpi=110)


def load(path):
    model = read_model(path)
    model.path = path
    return model


def find_models(names, parser):
    models = {}
    for name in names:
        path, own = Path(name), re.fullmatch(r"(distillation|grid)-([1-9]\d*)", name)
        files = sorted(path.iterdir()) if path.is_dir() else [path] * path.exists()
        files = [file for file in files if file.name.lower().endswith(SUFFIXES)]
        if not (own or files):
            parser.error(f"{name} is no .nl or .mps file, no folder of them, and none of our own models")
        for file in files:
            stem = file.name.split(".")[0]
            models[str(file) if stem in models else stem] = partial(load, file)
        if not files:
            models[name] = partial(OWN_MODELS[own[1]], int(own[2]))
    return models


def parse_option(text):
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main():
    solvers, parser = available_solvers(), argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["distillation-30", "distillation-300", "grid-30"])
    parser.add_argument("--solvers", default=",".join(solvers), help="plain always runs (%(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="paired runs per model (3)")
    parser.add_argument("--ipopt", action="append", default=[], type=parse_option, metavar="NAME=VALUE")
    parser.add_argument(
        "--no-memory", dest="memory", action="store_false", help="skip the run for peak memory"
    )
    parser.add_argument("--plot", default="benchmark.png", metavar="FILE", help="(%(default)s)")
    arguments = parser.parse_args()
    chosen = ["plain", *arguments.solvers.split(",")]
    if not set(chosen) <= solvers.keys() or arguments.repeats < 1:
        parser.error(f"choose solvers from {', '.join(solvers)}, and at least one repeat")
    solvers, models = {name: solvers[name] for name in chosen}, find_models(arguments.models, parser)

    results = {}
    print(HEADING)
    with tqdm(total=len(models) * len(solvers) * arguments.repeats, unit="solve", disable=None) as progress:
        for model, build in models.items():
            progress.set_description(model)
            results[model] = {name: rest for name, *rest in compare(build(), solvers, arguments, progress)}
            for name, (run, ratio) in results[model].items():
                progress.write(table_row(model, name, run, ratio))
    print("", *(summary(results, name) for name in solvers), sep="\n")
    plot(results, solvers, arguments.plot)
    print(f"The plot is in {arguments.plot}.")


if __name__ == "__main__":
    main()
