"""What `presolve-tnlp` does once it has a model."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from .. import __version__
from ..api.problem import Problem, wrap_with_presolve
from ..formats import read_model
from ..formats.files import model_suffix, without_gz
from ..formats.nl.file import ON_OBJECTIVES, ON_ROWS, ON_VARIABLES
from ..formats.sol import write_sol
from ..ipopt import choose_engine
from ..ipopt.option_types import typed_option
from ..ipopt.status import describe
from ..model.errors import InputError
from ..model.point import Point
from .option_sources import gather_options, split_options

# The AMPL interface's own options, which the Ipopt library does not know.
_NOT_IPOPTS = ("wantsol", "halt_on_ampl_error")


def solve(arguments: Namespace) -> None:
    path, texts = _model_path(arguments.model), gather_options(arguments.options)
    if arguments.json:
        texts = {"print_level": "0", "sb": "yes"} | texts
    model = read_model(path)
    nlp, started = _wrapped(path, model, texts), perf_counter()
    sense = -1.0 if model.maximize or texts.get("obj_scaling_factor", "").startswith("-") else 1.0
    _apply_scaling(nlp, model)
    with _output_to(sys.stderr.fileno()) if arguments.json else nullcontext():
        x, info = nlp.solve(model.x0, *_warm_start(model, sense))

    found = info["presolve"].infeasibility
    verdict = "the problem is infeasible" if found and found.proved else describe(info["status"])
    message = f"presolve-tnlp {__version__}: {verdict}"
    if arguments.write_sol or texts.get("wantsol", "0")[-1:] in ("1", "3", "5", "7", "9"):
        point = Point(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
        header = getattr(model, "header_options", [3, 1, 1, 0])
        write_sol(without_gz(path).with_suffix(".sol"), message, header, info["status"], point, sense)
    if arguments.json:
        names = {"variable_names": model.variable_names, "constraint_names": model.constraint_names}
        _print_json(info | {"status_msg": verdict, "presolve": info["presolve"].to_dict()} | names)
    else:
        print("\n".join(_summary(message, info, perf_counter() - started)))


def analyze(arguments: Namespace) -> None:
    path = _model_path(arguments.model)
    model = read_model(path)
    analysis = _wrapped(path, model, gather_options(arguments.options)).analyze(model.x0)
    reasons = {variable: analysis.why(variable) for variable in arguments.variable}
    if arguments.plot:
        analysis.plot(arguments.plot)
    if arguments.json:
        _print_json(analysis.to_dict() | {"why": reasons})
    else:
        print("\n".join([str(analysis), *(f"why: {reason}" for reason in reasons.values())]))


def _model_path(name: str) -> Path:
    """AMPL passes the name without its ending."""
    path = Path(name)
    is_stub = model_suffix(path) not in (".nl", ".mps") and Path(f"{name}.nl").is_file()
    return Path(f"{name}.nl") if is_stub else path


def _wrapped(path: Path, model: Any, texts: dict[str, str]) -> Problem:
    options, for_ipopt = split_options(texts, model)
    try:
        nlp = wrap_with_presolve(model, options=options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    engine = choose_engine(options.engine)[1]
    # Ipopt's own complaint about an option is many lines long.
    with open(os.devnull, "w") as nowhere, _output_to(nowhere.fileno()):
        for name, text in (for_ipopt | {"option_file_name": ""}).items():
            if name not in _NOT_IPOPTS:
                nlp.add_option(name, typed_option(engine, name, text))
    return nlp


def _apply_scaling(nlp: Problem, model: Any) -> None:
    suffixes = getattr(model, "suffixes", {})
    given = [suffixes.get((target, "scaling_factor")) for target in (ON_OBJECTIVES, ON_VARIABLES, ON_ROWS)]
    objective, variables, rows = (None if part is None else np.where(part == 0, 1.0, part) for part in given)
    if any(part is not None for part in given):
        nlp.set_problem_scaling(
            1.0 if objective is None or not objective.size else objective[0], variables, rows
        )


def _warm_start(model: Any, sense: float) -> tuple[Any, ...]:
    """The inverse of what goes into the `.sol` file."""
    suffixes, ones = getattr(model, "suffixes", {}), np.full(model.n, sense)
    lower = suffixes.get((ON_VARIABLES, "ipopt_zL_in"), ones)
    upper = -suffixes.get((ON_VARIABLES, "ipopt_zU_in"), -ones)
    return -getattr(model, "duals", np.zeros(model.m)), lower, upper


def _summary(message: str, info: dict[str, Any], seconds: float) -> Iterator[str]:
    """No line starts with a digit: Pyomo would take it for an iteration."""
    report = info["presolve"]
    if "ipopt" not in report.stage_seconds:
        yield "Number of Iterations....: 0"
    yield message
    yield (
        f"  presolve: {report.n_original} -> {report.n_reduced} variables, "
        f"{report.m_original} -> {report.m_reduced} rows in {report.presolve_seconds:.3f} s"
    )
    yield (
        f"  objective {info['obj_val']:.10g} after {report.iterations} iteration(s) and {seconds:.3f} s, "
        f"KKT error {report.kkt_error:.1e}"
    )
    if report.fallback:
        yield f"  fallback: {report.fallback}"
    for explanation in (report.infeasibility, report.unboundedness):
        if explanation:
            yield f"  {explanation}"


def _print_json(data: Any) -> None:
    print(json.dumps(_plain(data), indent=1, allow_nan=False))


def _plain(data: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple | np.ndarray):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """Ipopt writes to the process's standard output, past `sys.stdout`."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(descriptor, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
