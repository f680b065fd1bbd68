"""Solving what Pyomo has written, for both of its interfaces."""

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO
from weakref import WeakKeyDictionary

from pyomo.core import Constraint, Var

from ..api.ampl.joined_log import LogReader
from ..api.ampl.solving import AmplSolve, Answer
from ..api.ampl.text_options import gather_options
from ..api.problem import Problem
from ..formats.nl.libraries import named_libraries
from ..formats.nl.model import NlModel
from ..ipopt import choose_engine, option_types
from ..ipopt.version import ipopt_version
from ..model.settings import OptionValue

# By model and not by solver, since scripts often ask the factory anew for each solve.
_LATEST: "WeakKeyDictionary[Any, Problem]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Written:
    """A model as an `.nl` file, with the components behind its variables and rows where they are known."""

    block: Any
    path: Path
    data: bytes | None
    variables: Sequence[Any] | None
    constraints: Sequence[Any] | None
    libraries: Sequence[str]


class _ComponentNames(Sequence[str]):
    """Pyomo takes long over a name, and a report needs few."""

    def __init__(self, components: Sequence[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index].name


def version() -> tuple[int, ...]:
    return ipopt_version(choose_engine("auto")[0])


def has_linear_solver(name: str) -> bool:
    return option_types.has_linear_solver(choose_engine("auto")[1], name)


def solve(
    written: Written,
    options: Mapping[str, Any],
    time_limit: float | None,
    tee: Sequence[TextIO],
    needs_log: bool = True,
) -> tuple[Answer, str]:
    """The answer, and the log if anybody wants it."""
    model = NlModel(written.path, written.data, [*named_libraries(), *written.libraries])
    if written.variables is not None and written.constraints is not None:
        model.variable_names = _ComponentNames(written.variables)
        model.constraint_names = _ComponentNames(written.constraints)
    texts = gather_options(
        {name.removeprefix("OF_"): _text(written, value) for name, value in options.items()}
    )
    if not (tee or needs_log or "output_file" in texts):
        job = AmplSolve(written.path, model, texts)
        return _with_latest_plan(written.block, job, _overrides(job, time_limit)), ""
    return _solve_with_log(written, model, texts, time_limit, tee)


def _solve_with_log(
    written: Written, model: NlModel, texts: dict[str, str], time_limit: float | None, tee: Sequence[TextIO]
) -> tuple[Answer, str]:
    """Ipopt writes to a file, so the process's own output is left alone."""
    pieces: list[str] = []

    def show(text: str) -> None:
        pieces.append(text)
        for stream in tee if texts.get("print_level") != "0" else ():
            stream.write(text)
            stream.flush()

    descriptor, name = tempfile.mkstemp(suffix=".log")
    os.close(descriptor)
    try:
        reader = LogReader(Path(name), show)
        # An Ipopt that cannot append empties the file for each attempt, so it is read at the end.
        is_live = tee and option_types.accepts(choose_engine("auto")[1], "file_append", "yes")
        job = AmplSolve(written.path, model, texts, reader.catch_up if is_live else None)
        level = job.ipopt_options.get("file_print_level" if "output_file" in texts else "print_level", 5)
        overrides = _overrides(job, time_limit) | {"output_file": name, "file_print_level": level}
        try:
            answer = _with_latest_plan(written.block, job, overrides)
        finally:
            reader.finish()
    finally:
        os.remove(name)
    if output_file := job.ipopt_options.get("output_file"):
        mode = "a" if job.ipopt_options.get("file_append") == "yes" else "w"
        with open(str(output_file), mode, encoding="utf-8", errors="surrogateescape") as file:
            file.writelines(pieces)
    show("".join(f"{line}\n" for line in answer.summary()))
    return answer, "".join(pieces)


def _with_latest_plan(block: Any, job: AmplSolve, overrides: dict[str, OptionValue]) -> Answer:
    if block is None:
        return job.run(overrides)
    if latest := _LATEST.pop(block, None):
        job.nlp._inherit_plan(latest, job.model.n)
    answer = job.run(overrides)
    _LATEST[block] = job.nlp
    return answer


def _overrides(job: AmplSolve, time_limit: float | None) -> dict[str, OptionValue]:
    given = job.ipopt_options
    overrides: dict[str, OptionValue] = {"print_level": 0, "sb": "yes"}
    if time_limit is not None:
        name = "max_wall_time" if option_types.accepts(job.engine, "max_wall_time", 1.0) else "max_cpu_time"
        overrides[name] = max(1e-9, min(float(time_limit), float(given.get(name, time_limit))))
    return overrides


def _text(written: Written, value: Any) -> str:
    """A list may hold variables and constraints. Fixed and inactive ones need no place."""
    if isinstance(value, str) or not (isinstance(value, Iterable) or _is_component(value)):
        return str(value)
    parts = written.variables or (), written.constraints or ()
    places = {id(component): str(k) for part in parts for k, component in enumerate(part)}
    words: list[str] = []
    for item in [value] if _is_component(value) else value:
        if _is_component(item):
            members = item.values() if item.is_indexed() else [item]
            words += [places[id(member)] for member in members if id(member) in places]
        else:
            words.append(str(item))
    return ",".join(words)


def _is_component(value: Any) -> bool:
    return getattr(value, "ctype", None) in (Var, Constraint)
