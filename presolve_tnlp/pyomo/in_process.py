"""Solving what Pyomo has written, for both of its interfaces."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO
from weakref import WeakKeyDictionary, ref

from pyomo.core import Constraint, Var

from ..api.ampl.logged_solve import SILENT, LoggedSolve
from ..api.ampl.solving import AmplSolve, Answer, engine_for
from ..api.ampl.text_options import gather_options
from ..api.problem import Problem
from ..formats.nl.libraries import named_libraries
from ..formats.nl.model import NlModel
from ..ipopt import option_types
from ..ipopt.version import ipopt_version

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
    libraries: Sequence[str] = ()


class _ComponentNames(Sequence[str]):
    """Pyomo takes long over a name, and a report needs few. A component's rule may hold the whole model."""

    def __init__(self, components: Sequence[Any]) -> None:
        self._components = list(map(ref, components))

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return getattr(self._components[index](), "name", f"#{index}")


def version() -> tuple[int, ...]:
    return ipopt_version(engine_for("auto", {})[0])


def has_linear_solver(name: str) -> bool:
    return option_types.has_linear_solver(engine_for("auto", {"linear_solver": name})[1], name)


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
    texts = gather_options(_given(written, options))
    if tee or needs_log:
        logged = LoggedSolve(written.path, model, texts, tee)
        with _latest_plan(written.block, logged.job):
            return logged.run(logged.job.time_limit(time_limit)), logged.log
    job = AmplSolve(written.path, model, texts)
    with _latest_plan(written.block, job):
        return job.run(SILENT | job.time_limit(time_limit)), ""


@contextmanager
def _latest_plan(block: Any, job: AmplSolve) -> Iterator[None]:
    if block is not None and (latest := _LATEST.pop(block, None)):
        job.nlp._inherit_plan(latest, job.model.n)
    yield
    if block is not None:
        _LATEST[block] = job.nlp


def _given(written: Written, options: Mapping[str, Any]) -> dict[str, str]:
    """Pyomo makes an options file of the `OF_` options: they win, and take the place of `ipopt.opt`."""
    texts = {name: _text(written, value) for name, value in options.items()}
    filed = {name.removeprefix("OF_"): texts.pop(name) for name in options if name.startswith("OF_")}
    return ({"option_file_name": ""} if filed else {}) | texts | filed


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
