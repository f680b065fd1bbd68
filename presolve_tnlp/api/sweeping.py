"""Solving one model for many parameter values, on any `concurrent.futures` executor."""

import threading
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..ipopt.status import SUCCESSES
from .problem import Problem

# Each worker keeps the plan of its latest instance, for the next one of the same sweep.
_WORKER = threading.local()


@dataclass(frozen=True)
class Instance:
    """`info` is what `solve` returned. If there was an exception instead, `error` has its traceback."""

    value: Any
    info: dict[str, Any] | None = None
    error: str | None = None

    @property
    def solved(self) -> bool:
        return self.info is not None and self.info["status"] in SUCCESSES


def sweep(
    build: Callable[[Any], Any],
    values: Iterable[Any],
    executor: Executor | None = None,
    *,
    progress: bool = False,
) -> list[Instance]:
    """Solve `build(value)` for each value, and return the instances in the same order.

    `build` returns a wrapped problem and its start, as `(nlp, x0)`. It runs in the worker, so for
    processes it must be picklable. Without an executor the instances are solved here, one by one.
    `progress` shows a bar on standard error, which counts the failures too.
    """
    if not callable(build):
        raise TypeError(f"build must be a function from a value to (nlp, x0), not {type(build).__name__}")
    name, values = uuid.uuid4().hex, list(values)
    futures: dict[Future[Any], int] = {}
    try:
        if executor is None:
            finished = ((k, Instance(value, *_solve(name, build, value))) for k, value in enumerate(values))
        else:
            futures.update((executor.submit(_solve, name, build, value), k) for k, value in enumerate(values))
            finished = (
                (futures[f], Instance(values[futures[f]], *_outcome(f))) for f in as_completed(futures)
            )
        instances = dict(_with_bar(finished, len(values)) if progress else finished)
    finally:
        vars(_WORKER).clear()
        for future in futures:
            future.cancel()
    return [instances[k] for k in range(len(values))]


def _with_bar(finished: Iterator[tuple[int, Instance]], total: int) -> Iterator[tuple[int, Instance]]:
    from tqdm import tqdm

    failures = 0
    with tqdm(total=total, desc="sweep", unit="solve") as bar:
        for position, instance in finished:
            if not instance.solved:
                failures += 1
                bar.set_postfix_str(f"{failures} failed", refresh=False)
            bar.update()
            yield position, instance


def _solve(name: str, build: Callable[[Any], Any], value: Any) -> tuple[dict[str, Any] | None, str | None]:
    try:
        built = build(value)
        if not (isinstance(built, tuple) and len(built) == 2 and isinstance(built[0], Problem)):
            raise TypeError("build must return (nlp, x0), with an nlp from wrap_with_presolve or Problem")
        nlp, x0 = built
        if getattr(_WORKER, "name", None) == name:
            nlp._inherit_plan(_WORKER.latest, np.size(x0))
        info = nlp.solve(x0)[1]
    except Exception:
        return None, traceback.format_exc()
    _WORKER.name, _WORKER.latest = name, nlp
    return info, None


def _outcome(future: Future[Any]) -> tuple[dict[str, Any] | None, str | None]:
    """A worker can also die, or be unable to receive its task."""
    try:
        return future.result()
    except Exception:
        return None, traceback.format_exc()
