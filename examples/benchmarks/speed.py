"""Plain Ipopt beside presolved, in one run: same callbacks, same options, one thread.

kkt is our KKT solver with all rules off, rules is the rules with MUMPS, both is the default, and direct is
the default on the direct engine.
Models are `.nl` or `.mps` files, folders of them, or our own: distillation-STEPS, grid-SIDE, and those of
heavy_models.py as NAME-SIZE.
"""

from contenders import NAN, QUIET, SUFFIXES, available_solvers, bare, parse_option, peak_megabytes  # isort: skip

import argparse
import re
import statistics
import time
from functools import partial
from pathlib import Path

from distillation import Distillation
from grid_cover import Grid
from heavy_models import HEAVY_MODELS
from matplotlib.figure import Figure
from tqdm import tqdm

from presolve_tnlp import read_model

OWN_MODELS = {"distillation": Distillation, "grid": Grid} | HEAVY_MODELS
USUAL = "kkt,rules,both,direct"
DETAIL_HEADING = (
    f"{'model':18}{'solver':10}status     objective variables    rows  iter"
    "  seconds presolve callback    Ipopt    MB KKT error   ratio"
)


def conditions(name, arguments):
    """The Ipopt options that were given for all models or for this one."""
    return {option: value for only, option, value in arguments.ipopt if only in ("", name)}


def compare(name, model, solvers, arguments, progress):
    """Alternate between the solvers, so that a slow spell of the machine hits all of them."""
    options = QUIET | conditions(name, arguments)
    # Before any solve has grown this process. POUNCE may run in another, which does not hold the model.
    megabytes = {
        solver: peak_megabytes(solve, model, options)
        for solver, solve in solvers.items()
        if arguments.memory and solver != "pounce"
    }
    runs, started = {solver: [] for solver in solvers}, time.perf_counter()
    while len(runs["plain"]) < arguments.repeats or time.perf_counter() - started < arguments.at_least:
        for solver, solve in solvers.items():
            runs[solver].append(solve(model, options))
    progress.update()

    def cost(run):
        return max(run.seconds, 1e-6) / (max(run.iterations, 1) if name in arguments.per_iteration else 1)

    for solver, repeats in runs.items():
        middle = sorted(repeats, key=lambda run: run.seconds)[len(repeats) // 2]
        middle.megabytes = megabytes.get(solver, NAN)
        ratio = statistics.median(
            cost(plain) / cost(run) for plain, run in zip(runs["plain"], repeats, strict=True)
        )
        yield solver, middle, ratio if middle.solved and runs["plain"][0].solved else NAN


def short_row(name, by_solver, arguments):
    plain, ours = by_solver["plain"][0], by_solver.get("both", by_solver["plain"])[0]
    ratios = "".join(f"{ratio:9.2f}x" for solver, (_, ratio) in by_solver.items() if solver != "plain")
    remarks = [f"{option}={value}" for only, option, value in arguments.ipopt if only == name]
    remarks += ["per iteration"] * (name in arguments.per_iteration)
    remarks += [f"{solver} fell back" for solver, (run, _) in by_solver.items() if run.fell_back]
    remarks += [f"{solver} ends {run.status}" for solver, (run, _) in by_solver.items() if not run.solved]
    sizes = f"{plain.variables:10}{ours.variables:8}{plain.iterations:6}{ours.iterations:6}"
    return f"{name:18}{sizes}{plain.seconds:9.4f}{ratios.replace('nanx', '   -')}  {', '.join(remarks)}"


def detailed_row(name, solver, run, ratio):
    times = "".join(f"{part:9.4f}" for part in (run.seconds, run.presolve, run.callbacks, run.solver))
    row = (
        f"{solver:10}{run.status:6}{run.objective:14.7g}{run.variables:10}{run.rows:8}{run.iterations:6}{times}"
        f"{run.megabytes:6.0f}{run.kkt_error:10.1e}{ratio:7.2f}x{'  fell back' * run.fell_back}"
    )
    return f"{name:18}" + row.replace(" nanx", "    -").replace("nan", "  -")


def summary(results, solver):
    pairs = [(by_solver["plain"][0], by_solver[solver][0]) for by_solver in results.values()]
    left = statistics.mean((run.variables + run.rows) / (own.variables + own.rows) for own, run in pairs)
    line = (
        f"{solver:10}solves {sum(run.solved for _, run in pairs)} of {len(pairs)}, "
        f"loses {sum(own.solved and not run.solved for own, run in pairs)}, "
        f"falls back on {sum(run.fell_back for _, run in pairs)}; {left:.0%} of rows and columns left; "
        f"{sum(run.seconds for own, run in pairs if own.solved):.2f} s on what plain solves"
    )
    ratios = {name: by_solver[solver][1] for name, by_solver in results.items() if by_solver[solver][1] > 0}
    if solver == "plain" or not ratios:
        return line
    worst = min(ratios, key=ratios.get)
    line += (
        f"\n{'':10}geometric mean {statistics.geometric_mean(ratios.values()):.2f}x, "
        f"median {statistics.median(ratios.values()):.2f}x, worst {ratios[worst]:.2f}x ({worst})"
    )
    if quick := [ratio for name, ratio in ratios.items() if results[name]["plain"][0].seconds < 0.1]:
        line += f"; {statistics.geometric_mean(quick):.2f}x on the {len(quick)} under 0.1 s"
    return line


def plot(results, solvers, path):
    figure = Figure(figsize=(7, 1.6 + 0.3 * len(results)), layout="constrained")
    axes, others = figure.subplots(), [name for name in solvers if name != "plain"]
    for position, (name, marker) in enumerate(zip(others, "ov^<>sDx", strict=False)):
        heights = [row + 0.07 * (position - len(others) / 2) for row in range(len(results))]
        ratios = [by_solver[name][1] for by_solver in results.values()]
        axes.plot(ratios, heights, marker, label=name, markersize=8 if name == "both" else 4)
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
        path, own = Path(name), re.fullmatch(rf"({'|'.join(OWN_MODELS)})-([1-9]\d*)", name)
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


def main():
    solvers, parser = available_solvers(), argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("models", nargs="*", default=["distillation-30", "distillation-300", "grid-30"])
    add("--solvers", default=USUAL, help=f"beside plain (%(default)s); any of {', '.join(solvers)}")
    add("--repeats", type=int, default=3, help="paired runs per model (3)")
    add("--at-least", type=float, default=0.5, metavar="SECONDS", help="repeat small models this long (0.5)")
    add("--ipopt", action="append", default=[], type=parse_option, metavar="[MODEL:]NAME=VALUE")
    add("--per-iteration", action="append", default=[], metavar="MODEL", help="for one whose path is chaotic")
    add("--expressions", action="store_true", help="let presolve see the expressions of model files")
    add("--detail", action="store_true", help="a line for each solver, with its times")
    add("--memory", action="store_true", help="with --detail and one model: its peak memory")
    add("--plot", default="benchmark.png", metavar="FILE", help="(%(default)s)")
    arguments = parser.parse_args()
    chosen = ["plain", *arguments.solvers.split(",")]
    if not set(chosen) <= solvers.keys() or arguments.repeats < 1:
        parser.error(f"choose solvers from {', '.join(solvers)}, and at least one repeat")
    solvers, models = {name: solvers[name] for name in chosen}, find_models(arguments.models, parser)

    results, columns = {}, "".join(f"{name:>10}" for name in solvers if name != "plain")
    print(
        DETAIL_HEADING
        if arguments.detail
        else f"{'model':18} variables    left  iter  ours  plain s{columns}"
    )
    with tqdm(total=len(models), unit="model", disable=None) as progress:
        for name, build in models.items():
            progress.set_description(name)
            model = build() if arguments.expressions else bare(build())
            results[name] = {
                solver: rest for solver, *rest in compare(name, model, solvers, arguments, progress)
            }
            details = [detailed_row(name, solver, *rest) for solver, rest in results[name].items()]
            progress.write(
                "\n".join(details) if arguments.detail else short_row(name, results[name], arguments)
            )
    print("", *(summary(results, name) for name in solvers), sep="\n")
    plot(results, solvers, arguments.plot)
    print(f"The plot is in {arguments.plot}.")


if __name__ == "__main__":
    main()
