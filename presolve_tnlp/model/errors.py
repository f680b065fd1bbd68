"""Exceptions, and the guard for calls that the user did not ask for."""

import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")


class InputError(ValueError):
    """The problem, a bound or a file is malformed."""


class MalformedResult(InputError):
    """What a callback returned. At a point that only we chose, that is the point's fault."""


class EvaluationError(ArithmeticError):
    """Raise this in a callback to make Ipopt step back.

    cyipopt has a class for that too, but takes long to import. Once it has been, ours counts as both.
    """

    def __new__(cls, *arguments: Any) -> "EvaluationError":
        theirs = _cyipopts_error()
        return super().__new__(_both(theirs) if theirs and cls is EvaluationError else cls, *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return EvaluationError, self.args


def _cyipopts_error() -> Any:
    return getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", None)


@cache
def _both(theirs: type[Exception]) -> type[EvaluationError]:
    return type("CyIpoptEvaluationError", (EvaluationError, theirs), {})


def asks_to_step_back(error: BaseException | None) -> bool:
    return isinstance(error, (EvaluationError, _cyipopts_error() or EvaluationError))


def as_ours(error: BaseException) -> None:
    """Called with what a user's callback raised, so that presolve need catch only its own class."""
    if asks_to_step_back(error) and not isinstance(error, EvaluationError):
        raise EvaluationError(*error.args) from error


def __getattr__(name: str) -> type[Exception]:
    """The public name is cyipopt's class where that is installed."""
    if name != "CyIpoptEvaluationError":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with suppress(ImportError):
        import cyipopt  # noqa: F401
    return _cyipopts_error() or EvaluationError


# What a function raises at a point outside its domain. An evaluation error is one of these.
BAD_POINT = (ArithmeticError, ValueError)


def try_at(function: Callable[..., T], *args: Any) -> T | None:
    """Call a user's function at a point of our choosing; None if it objects to the point.

    Other exceptions than those of `BAD_POINT` count as an objection only if the point raises them
    again. One that does not come again is a stop, such as a timeout, and is final.
    """
    try:
        return function(*args)
    except MalformedResult:
        return None
    except (InputError, MemoryError):
        raise
    except BAD_POINT:
        return None
    except (Exception, SystemExit) as error:
        try:
            function(*args)
        except type(error):
            return None
        raise


class quiet:
    """Silences the warnings that our own trial points provoke, and those of no other thread.

    It stands in for the pattern of a warnings filter, which otherwise holds for the whole process.
    """

    def __enter__(self) -> None:
        self._thread: int | None = threading.get_ident()
        self._filters = cast(Any, warnings.filters)
        self._filters.insert(0, ("ignore", self, Warning, None, 0))
        self._state = np.errstate(all="ignore")
        self._state.__enter__()

    def __exit__(self, *error: Any) -> None:
        self._state.__exit__(*error)
        self._thread, entry = None, ("ignore", self, Warning, None, 0)
        # Another thread may have replaced the list by a copy.
        for filters in (self._filters, cast(Any, warnings.filters)):
            if entry in filters:
                filters.remove(entry)

    def match(self, _message: str) -> bool:
        return threading.get_ident() == self._thread


def require_memory(needed_bytes: float, limit_megabytes: int, what: str) -> None:
    if needed_bytes > limit_megabytes * 2**20:
        raise InputError(
            f"{what} would need about {needed_bytes / 2**20:.0f} MiB of dense matrices, past the limit of "
            f"{limit_megabytes} MiB; raise max_dense_megabytes, or use fewer degrees of freedom"
        )
