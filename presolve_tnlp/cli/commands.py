"""What `presolve-tnlp` does once it has a model."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..api.ampl.solving import AmplSolve, Answer
from ..api.ampl.text_options import gather_options, pairs
from ..formats import read_model
from ..formats.files import model_suffix, without_gz
from ..formats.nl.libraries import named_libraries
from ..formats.nl.model import NlModel
from ..formats.sol import write_sol
from ..model.arrays import Floats
from ..model.errors import InputError
from ..model.problem import Names
from ..model.settings import OptionValue
from .streams import Console

# The bits of the option wantsol.
_WRITE, _SHOW_PRIMAL, _SHOW_DUAL, _NO_MESSAGE = 1, 2, 4, 8
# Pyomo kills the process a second after its time limit. Half of that is left for the way out.
_FREE_START_SECONDS = 0.5


def solve(arguments: Namespace, started: float) -> None:
    path, console = _model_path(arguments.model), Console()
    given = gather_options(dict(pairs(arguments.options)))
    texts = ({"print_level": "0", "sb": "yes"} if arguments.json else {}) | given
    wanted = _wanted(texts.get("wantsol", "0"))
    job = _prepared(path, arguments, texts, console.catch_up)
    options = job.ipopt_options
    if given and arguments.echo and options.get("print_level") != 0 and not arguments.json:
        print("\n".join(f"{name}={text}" for name, text in given.items()))
    with console.joined(2 if arguments.json else 1):
        answer = job.run(_time_left(options, perf_counter() - started))

    if (arguments.write_sol or wanted & _WRITE) and (text := answer.sol_text()):
        write_sol(without_gz(path).with_suffix(".sol"), text)
    if arguments.json:
        names = {name: getattr(job.model, name) for name in ("variable_names", "constraint_names")}
        invalid = answer.report.invalid_number
        message = answer.verdict + (f": {invalid.message}" if invalid else "")
        _print_json(answer.info | {"status_msg": message, "presolve": answer.report.to_dict()} | names)
    else:
        sys.stdout.writelines(f"{line}\n" for line in _closing_lines(answer, wanted))


def analyze(arguments: Namespace) -> None:
    job = _prepared(_model_path(arguments.model), arguments, gather_options(dict(pairs(arguments.options))))
    analysis = job.nlp.analyze(job.start)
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


def _prepared(
    path: Path, arguments: Namespace, texts: dict[str, str], on_iteration: Callable[[], None] | None = None
) -> AmplSolve:
    if arguments.library and model_suffix(path) == ".nl":
        model = NlModel(path, libraries=[*arguments.library, *named_libraries()])
    else:
        model = read_model(path)
    return AmplSolve(path, model, texts, on_iteration)


def _wanted(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise InputError(f"wantsol={text} is not valid; use a sum of 1, 2, 4 and 8")
    return int(text)


def _time_left(options: dict[str, OptionValue], spent: float) -> dict[str, OptionValue]:
    """A slow start counts against the limits."""
    late = max(0.0, spent - _FREE_START_SECONDS)
    limits = options.keys() & {"max_cpu_time", "max_wall_time"}
    return {name: max(1e-9, float(options[name]) - late) for name in limits}


def _closing_lines(answer: Answer, wanted: int) -> Iterator[str]:
    if not wanted & _NO_MESSAGE:
        yield from answer.summary()
    names = Names(answer.model.variable_names, answer.model.constraint_names)
    if wanted & _SHOW_PRIMAL:
        yield from _table(("variable", "value"), names.variable, answer.info["x"])
    if wanted & _SHOW_DUAL:
        yield from _table(("constraint", "dual value"), names.row, 0.0 - answer.info["mult_g"])


def _table(heading: Sequence[str], name_of: Callable[[int], str], values: Floats) -> Iterator[str]:
    rows = [heading, *((name_of(k), f"{value:.15g}") for k, value in enumerate(values.tolist()))]
    width = max(len(name) for name, _ in rows)
    yield ""
    yield from (f"{name:{width}}  {value}" for name, value in rows)


def _print_json(data: Any) -> None:
    print(json.dumps(_plain(data), indent=1, allow_nan=False))


def _plain(data: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple | np.ndarray):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
