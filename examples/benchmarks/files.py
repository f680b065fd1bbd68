"""What users of .nl files and Pyomo see: the whole command, reading, start-up and repeated solves.

python examples/benchmarks/files.py FOLDER_OR_FILE ... [--parts command reading start repeats]

The command is compared with the `ipopt` on the PATH, or without one with itself under `presolve=no`.
"""

from contenders import QUIET, solve_plain  # isort: skip

import argparse
import compileall
import gzip
import io
import re
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np

import presolve_tnlp
from presolve_tnlp import read_model

COMMAND = shutil.which("presolve-tnlp", path=sysconfig.get_path("scripts"))
IPOPT = shutil.which("ipopt")


def seconds(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def medians(functions, repeats):
    """The functions take turns."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def whole_command(path, options, repeats):
    """Both processes as Pyomo calls them, from start to exit."""
    words, logs = [path, "-AMPL", *(f"{name}={value}" for name, value in options.items())], {}
    commands = {
        "plain": [IPOPT, *words] if IPOPT else [COMMAND, *words, "presolve=no"],
        "ours": [COMMAND, *words],
    }
    plain, ours = medians(
        [lambda side=side: logs.update({side: run(*commands[side])}) for side in commands], repeats
    )
    counts = [re.search(r"Number of Iterations\.+: (\d+)", log)[1] for log in logs.values()]
    theirs = float(re.search(r"Objective\.+: +\S+ +(\S+)", logs["plain"])[1])
    objective = float(re.search(r"  objective (\S+)", logs["ours"])[1])
    remarks = [f"{side} not optimal" for side, log in logs.items() if "EXIT: Optimal" not in log]
    remarks += [] if np.isclose(abs(objective), abs(theirs), rtol=1e-5) else ["another objective"]
    cells = f"{plain:.2f} | {ours:.2f} | {', '.join(counts)} | {plain / ours:.2f}x | {', '.join(remarks)}"
    print(f"| `{path.stem}` | {cells} |")


def casadi_callbacks(model, point, multipliers):
    """The five functions that `nlpsol` would build, called through buffers."""
    import casadi

    x, weights = casadi.SX.sym("x", model.n), casadi.SX.sym("weights", model.m)
    f, g = model.casadi_function(x)
    hessian = casadi.triu(casadi.hessian(f + casadi.dot(weights, g), x)[0])
    callbacks = []
    for output in (f, g, casadi.gradient(f, x), casadi.jacobian(g, x), hessian):
        function, result = casadi.Function("callback", [x, weights], [output]), np.empty(output.nnz())
        buffer, call = function.buffer()
        buffer.set_arg(0, point.data)
        buffer.set_arg(1, multipliers.data)
        buffer.set_res(0, result.data)
        callbacks.append(lambda call=call, _alive=(function, buffer, result): call())
    return callbacks


def reading(path, options, repeats):
    """Reading includes finding the patterns of both derivatives."""

    def read():
        model = read_model(path)
        model.jacobianstructure(), model.hessianstructure()
        return model

    model, random = read(), np.random.default_rng(0)
    (reading_time,), plain = medians([read], 3 * repeats), solve_plain(model, QUIET | options).seconds
    x = np.clip(model.x0 + random.uniform(0.001, 0.01, model.n) * (1 + np.abs(model.x0)), model.lb, model.ub)
    multipliers = random.normal(size=model.m)
    ours = [
        lambda name=name: getattr(model, name)(x)
        for name in ("objective", "constraints", "gradient", "jacobian")
    ]
    ours.append(lambda: model.hessian(x, multipliers, 1.0))
    times = 1e6 * np.reshape(medians(ours + casadi_callbacks(model, x, multipliers), 50), (2, 5))
    pairs = [times[:, :2].sum(axis=1), times[:, 2:4].sum(axis=1), times[:, 4]]
    cells = " | ".join(f"{first:.0f}, {second:.0f}" for first, second in pairs)
    print(f"| `{path.stem}` | {1e3 * reading_time:.0f} | {reading_time / plain:.1%} | {cells} |")


def small_model():
    """A tank under control for ten steps: 31 variables, and a parameter that changes between solves."""
    import pyomo.environ as pyo

    model, steps = pyo.ConcreteModel(), range(10)
    model.first = pyo.Param(initialize=1.0, mutable=True)
    model.level = pyo.Var(range(11), initialize=1)
    model.valve, model.drain = pyo.Var(steps, bounds=(0, 1), initialize=0.5), pyo.Var(steps, initialize=0.2)
    model.start = pyo.Constraint(expr=model.level[0] == model.first)
    model.leak = pyo.Constraint(steps, rule=lambda m, k: m.drain[k] == 0.2 * pyo.sqrt(m.level[k]))
    model.step = pyo.Constraint(
        steps, rule=lambda m, k: m.level[k + 1] == m.level[k] + m.valve[k] - m.drain[k]
    )
    model.cost = pyo.Objective(expr=sum((model.level[k + 1] - 2) ** 2 + model.valve[k] ** 2 for k in steps))
    return model


def start_up(folder, repeats):
    small_model().write(str(path := folder / "tiny.nl"))
    commands = (COMMAND, path, "-AMPL"), (sys.executable, "-c", "import numpy")
    ours, numpy = medians([lambda command=command: run(*command) for command in commands], 3 * repeats)
    print(
        f"The command on 31 variables: {ours:.3f} s; importing NumPy: {numpy:.3f} s; {ours / numpy:.1f} times"
    )
    for imports in ("sys", "pyomo.environ", "casadi", "cyipopt"):
        (script := folder / "script.py").write_text(f"import {imports}")
        commands = (sys.executable, script), (sys.executable, "-m", "presolve_tnlp.run", script)
        alone, patched = medians([lambda command=command: run(*command) for command in commands], 3 * repeats)
        print(f"A script that imports {imports}: {alone:.3f} s; the runner adds {patched - alone:.3f} s")


def repeated_solves():
    """Ipopt's time includes its callbacks."""
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.repn.plugins.nl_writer import NLWriter

    import_module("presolve_tnlp.pyomo")

    for name, solver in {
        "legacy interface": pyo.SolverFactory("presolve_tnlp"),
        "new interface": SolverFactory("presolve_tnlp"),
        "legacy interface, all rules": pyo.SolverFactory("presolve_tnlp", options={"presolve_linear": "yes"}),
    }.items():
        model, rounds = small_model(), []
        for first in np.linspace(0.5, 1.5, 60):
            model.first = first
            writing = seconds(
                lambda model=model: NLWriter().write(model, io.StringIO(), linear_presolve=False)
            )
            whole = seconds(solver.solve, model)
            ipopt = solver.diagnostics.stage_seconds["ipopt"]
            rounds.append((whole, writing, ipopt, whole - writing - ipopt))
        (whole, writing, ipopt, rest), report = 1e3 * np.median(rounds, axis=0), solver.diagnostics
        print(
            f"Repeated solves in process, {name}: {whole:.1f} ms each; writing {writing:.1f}, "
            f"Ipopt {ipopt:.1f}, all else {rest:.1f} (plan {report.plan}, {report.n_reduced} variables)"
        )

    def patched():
        with presolve_tnlp.patch():
            pyo.SolverFactory("ipopt").solve(small_model())

    ways = {"under patch": patched} | {
        f"by {Path(path).name}": lambda path=path: pyo.SolverFactory("ipopt", executable=path).solve(
            small_model()
        )
        for path in filter(None, (IPOPT, COMMAND))
    }
    for name, spent in zip(ways, medians(ways.values(), 15), strict=True):
        print(f'Building the model and solving it with "ipopt" {name}: {1e3 * spent:.1f} ms')


def unpacked(paths, folder):
    files = [file for path in paths for file in (sorted(path.glob("*.nl*")) if path.is_dir() else [path])]
    for file in files:
        target, data = folder / file.name.removesuffix(".gz"), file.read_bytes()
        target.write_bytes(gzip.decompress(data) if file.suffix == ".gz" else data)
        yield target


TABLES = {
    "command": (
        whole_command,
        "Model | Plain (s) | Command (s) | Iterations | Ratio | Remarks",
    ),
    "reading": (reading, "Model | Reading (ms) | Of the plain solve | Values | First derivatives | Hessian"),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", type=Path)
    parser.add_argument("--parts", nargs="+", choices=(parts := [*TABLES, "start", "repeats"]), default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="MODEL:NAME=NUMBER",
        help="a real option, on both sides",
    )
    arguments = parser.parse_args()
    # Installing does this, but not for a checkout.
    compileall.compile_dir(Path(presolve_tnlp.__file__).parent, quiet=1)
    given = [re.split("[:=]", text) for text in arguments.option]
    with tempfile.TemporaryDirectory() as folder:
        paths = list(unpacked(arguments.models, Path(folder)))
        for part, (row, heading) in TABLES.items():
            if paths and part in arguments.parts:
                print(f"\n| {heading} |\n|{'---|' * (heading.count('|') + 1)}")
                for path in paths:
                    options = {name: float(value) for model, name, value in given if model == path.stem}
                    row(path, options, arguments.repeats)
        if "start" in arguments.parts:
            start_up(Path(folder), arguments.repeats)
    if "repeats" in arguments.parts:
        repeated_solves()


if __name__ == "__main__":
    main()
