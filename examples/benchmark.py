"""Plain Ipopt beside presolved, in one run: same callbacks, same options, one thread.

Without arguments it uses the example models. Otherwise name model files or folders of them.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import ast
import multiprocessing
import resource
import statistics
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distillation import Distillation

from presolve_tnlp import read_model, wrap_with_presolve

SOLVED = (0, 1, 6)
SUFFIXES = (".nl", ".nl.gz", ".mps", ".mps.gz")
CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")
EXAMPLES = {f"distillation-{steps}": partial(Distillation, steps) for steps in (30, 300)}


@dataclass
class Run:
    status: int
    objective: float
    variables: int
    iterations: int
    presolve_seconds: float = 0.0
    kkt_error: float = float("nan")
    fell_back: bool = False
    seconds: float = 0.0
    callback_seconds: float = 0.0
    megabytes: float = 0.0


class Timed:
    """The model with a stopwatch on its callbacks."""

    def __init__(self, model):
        self._model, self.seconds, self.iterations = model, 0.0, 0
        for name in CALLBACKS:
            setattr(self, name, partial(self._call, getattr(model, name)))

    def __getattr__(self, name):
        return getattr(self._model, name)

    def _call(self, function, *arguments):
        started = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            self.seconds += time.perf_counter() - started


def configured(nlp, model, ipopt_options):
    sense = {"obj_scaling_factor": -1.0} if getattr(model, "maximize", False) else {}
    for name, value in (ipopt_options | sense).items():
        nlp.add_option(name, value)
    return nlp


def solve_plain(model, ipopt_options):
    try:
        import cyipopt
    except ImportError:
        return solve_presolved(model, ipopt_options, enabled=False)
    model.intermediate = lambda _mode, count, *_: setattr(model, "iterations", count)
    nlp = cyipopt.Problem(int(model.n), int(model.m), model, model.lb, model.ub, model.cl, model.cu)
    info = configured(nlp, model, ipopt_options).solve(model.x0)[1]
    return Run(info["status"], info["obj_val"], model.n, model.iterations)


def solve_presolved(model, ipopt_options, **options):
    info = configured(wrap_with_presolve(model, **options), model, ipopt_options).solve(model.x0)[1]
    report = info["presolve"]
    sizes = report.n_reduced, report.iterations
    return Run(
        info["status"],
        info["obj_val"],
        *sizes,
        report.presolve_seconds,
        report.kkt_error,
        bool(report.fallback),
    )


def measure(solver, model, ipopt_options):
    timed, started = Timed(model), time.perf_counter()
    run = solver(timed, ipopt_options)
    run.seconds, run.callback_seconds = time.perf_counter() - started, timed.seconds
    return run


def peak_megabytes(solver, model, ipopt_options):
    """The peak resident size of a forked process that holds the model and solves it once."""

    def child():
        solver(Timed(model), ipopt_options)
        sender.send(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    return (
        receiver.recv() / (2**20 if sys.platform == "darwin" else 2**10) if receiver.poll() else float("nan")
    )


def compare(model, solvers, arguments, ipopt_options):
    """Alternate between the solvers, so that a slow spell of the machine hits all of them."""
    memory = {
        name: peak_megabytes(solver, model, ipopt_options)
        for name, solver in solvers.items()
        if arguments.memory
    }
    runs = {name: [] for name in solvers}
    for _ in range(arguments.repeats):
        for name, solver in solvers.items():
            runs[name].append(measure(solver, model, ipopt_options))
    for name, repeats in runs.items():
        middle = sorted(repeats, key=lambda run: run.seconds)[len(repeats) // 2]
        middle.megabytes = memory.get(name, float("nan"))
        ratio = statistics.median(
            plain.seconds / run.seconds for plain, run in zip(runs["plain"], repeats, strict=True)
        )
        yield name, middle, ratio


def find_models(paths):
    if not paths:
        return EXAMPLES
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    return {
        file.name.split(".")[0]: partial(read_model, file)
        for file in files
        if file.name.lower().endswith(SUFFIXES)
    }


def parse_option(text):
    name, _, value = text.partition("=")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="model files, or folders of them")
    parser.add_argument("--repeats", type=int, default=5, help="paired runs per model (5)")
    parser.add_argument("--ipopt", action="append", default=[], type=parse_option, metavar="NAME=VALUE")
    parser.add_argument("--memory", action="store_true", help="measure peak memory, in one more run")
    arguments = parser.parse_args()
    ipopt_options = {"print_level": 0, "sb": "yes"} | dict(arguments.ipopt)
    solvers = {"plain": solve_plain, "default": solve_presolved}

    print(
        f"{'model':20}{'solver':9}status     objective variables  iter"
        "  seconds presolve callbacks    MB KKT error  ratio"
    )
    for model_name, load in find_models(arguments.paths).items():
        for name, run, ratio in compare(load(), solvers, arguments, ipopt_options):
            print(
                f"{model_name:20}{name:9}{run.status:6}{run.objective:14.7g}{run.variables:10}{run.iterations:6}"
                f"{run.seconds:9.3f}{run.presolve_seconds:9.3f}{run.callback_seconds:10.3f}{run.megabytes:6.0f}"
                f"{run.kkt_error:10.1e}{ratio:6.2f}x{'  fell back' if run.fell_back else ''}",
                flush=True,
            )


if __name__ == "__main__":
    main()
