"""The solvers that the benchmarks compare, and the stopwatch. Importing this limits the threads to one."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import ast
import copy
import gc
import gzip
import importlib.util
import multiprocessing
import re
import resource
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from presolve_tnlp import wrap_with_presolve

# The models are among the examples, one folder up.
sys.path.append(str(Path(__file__).resolve().parents[1]))

NAN = float("nan")
QUIET = {"print_level": 0, "sb": "yes"}
SUFFIXES = (".nl", ".nl.gz", ".mps", ".mps.gz")
NO_RULES = {"auxiliary": False, "aggregation": "none", "linear": False, "symmetry": False}
CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")
POUNCE_PRESOLVE = {
    "presolve": "yes",
    "presolve_auxiliary": "yes",
    "presolve_auxiliary_coupling": "aggressive",
    "presolve_linear_eq_reduction": "yes",
    "presolve_fbbt": "yes",
}


@dataclass
class Run:
    """Parts of `seconds`: `presolve` with every restart's plan, `callbacks` with our chain rule, `solver`."""

    status: int
    objective: float
    variables: int
    rows: int
    iterations: int
    seconds: float
    presolve: float = NAN
    callbacks: float = NAN
    solver: float = NAN
    kkt_error: float = NAN
    fell_back: bool = False
    megabytes: float = NAN

    @property
    def solved(self):
        return self.status in (0, 1, 6)


def parse_option(text):
    name, _, value = text.partition("=")
    only, _, name = name.rpartition(":")
    try:
        return only, name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return only, name, value


def bare(model):
    """Only callbacks and bounds, as a cyipopt user has them: presolve sees no expressions."""
    names = (*CALLBACKS, "jacobianstructure", "hessianstructure")
    callbacks = {name: partial(getattr(model, name)) for name in names if hasattr(model, name)}
    numbers = ("n", "m", "lb", "ub", "cl", "cu", "x0", "maximize", "path")
    return SimpleNamespace(**callbacks, **{name: getattr(model, name, None) for name in numbers})


def configured(nlp, model, ipopt_options):
    sense = {"obj_scaling_factor": -1.0} if getattr(model, "maximize", False) else {}
    for name, value in (ipopt_options | sense).items():
        nlp.add_option(name, value)
    return nlp


def solve_presolved(model, ipopt_options, **options):
    started = time.perf_counter()
    info = configured(wrap_with_presolve(model, **options), model, ipopt_options).solve(model.x0)[1]
    seconds, report = time.perf_counter() - started, info["presolve"]
    evaluation = report.stage_seconds["evaluation"]
    return Run(
        info["status"], info["obj_val"], report.n_reduced, report.m_reduced, report.iterations, seconds,
        report.presolve_seconds, evaluation, report.stage_seconds.get("ipopt", 0.0) - evaluation,
        report.kkt_error, bool(report.fallback),
    )  # fmt: skip


def solve_plain(model, ipopt_options):
    if importlib.util.find_spec("cyipopt") is None:
        return solve_presolved(model, ipopt_options, enabled=False)
    import cyipopt

    return _solve_with(cyipopt.Problem, model, ipopt_options)


def solve_with_pounce(model, ipopt_options):
    """Most of POUNCE's presolve needs expressions, so an `.nl` file goes to its executable."""
    options = {name: value for name, value in ipopt_options.items() if not name.startswith(("mumps_", "sb"))}
    path = getattr(model, "path", None)
    if path is not None and ".nl" in path.name.lower():
        return _run_pounce(path, options | POUNCE_PRESOLVE | {"print_level": 3})
    import pounce

    return _solve_with(pounce.Problem, model, options | POUNCE_PRESOLVE)


def _solve_with(problem_class, model, options):
    counted, counts = copy.copy(model), [0]
    counted.intermediate = lambda *values, **named: counts.append(
        named.get("iter_count", values and values[1])
    )
    started = time.perf_counter()
    nlp = problem_class(int(model.n), int(model.m), counted, model.lb, model.ub, model.cl, model.cu)
    x, info = configured(nlp, model, options).solve(model.x0)
    del nlp
    seconds = time.perf_counter() - started
    unreduced = wrap_with_presolve(model, enabled=False).presolve(model.x0)
    unreduced.postsolve(x, info)
    error = unreduced.report.kkt_error
    return Run(info["status"], info["obj_val"], model.n, model.m, counts[-1], seconds, kkt_error=error)


def _run_pounce(path, options):
    """By its own clock and its own KKT error, which leave out reading the file."""
    with tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        Path(folder, "model.nl").write_bytes(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)
        command = [shutil.which("pounce", path=sysconfig.get_path("scripts")) or "pounce", "model.nl"]
        command += [f"{name}={value}" for name, value in options.items()]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout

    def number(label, missing=NAN):
        found = re.findall(rf"^{label}[ .]*[:=] *(\S+)(?: +(\S+))?$", log, re.MULTILINE)
        return float(found[-1][1] or found[-1][0]) if found else missing

    rows = sum(number(f"Total number of {kind} constraints", 0) for kind in ("equality", "inequality"))
    return Run(
        0 if re.search("EXIT: (Optimal|Solved)", log) else -1, number("Objective"),
        int(number("Total number of variables", 0)), int(rows), int(number("Number of Iterations", 0)),
        number("Total seconds in POUNCE"), kkt_error=number("Overall NLP error"),
    )  # fmt: skip


def available_solvers():
    solvers = {
        "plain": solve_plain,
        "kkt": partial(solve_presolved, **NO_RULES),
        "rules": partial(solve_presolved, kkt_solver="ipopt"),
        "both": solve_presolved,
        "direct": partial(solve_presolved, engine="casadi"),
        "condensed": partial(solve_presolved, kkt_solver="condensed", **NO_RULES),
        "reduced": partial(solve_presolved, reduced_space=True),
    }
    for strategy in ("ld1", "ecd2", "ld2", "d2", "gr", "lm"):
        solvers[strategy] = partial(solve_presolved, aggregation=strategy)
    return solvers | ({"pounce": solve_with_pounce} if importlib.util.find_spec("pounce") else {})


def forked(warm_up, work):
    """What `work` returns in a process of its own, after `warm_up`."""

    def child():
        # It writes to every object, so that copying the parent's pages is not timed.
        gc.collect()
        warm_up()
        sender.send(work())

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    sender.close()
    result = receiver.recv()
    process.join()
    return result


def own_peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_megabytes(solver, model, ipopt_options):
    """The peak resident size of a forked process that holds the model and solves it once."""

    def child():
        solver(model, ipopt_options)
        sender.send(own_peak_megabytes())

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    return receiver.recv() if receiver.poll() else NAN
