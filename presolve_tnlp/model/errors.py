"""Exceptions, and the guard for calls that the user did not ask for."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class InputError(ValueError):
    """The problem, a bound or a file is malformed. Never swallowed, not even while probing."""


def _evaluation_error_class() -> type[Exception]:
    try:
        from cyipopt import CyIpoptEvaluationError as theirs
    except ImportError:
        return type(
            "CyIpoptEvaluationError",
            (ArithmeticError,),
            {"__doc__": "Raise this in a callback to make Ipopt step back.", "__module__": "presolve_tnlp"},
        )
    return theirs


# cyipopt's own class where it exists, so that `reduction.problem` works under plain cyipopt.
EvaluationError = CyIpoptEvaluationError = _evaluation_error_class()


def attempt(function: Callable[..., T], *args: Any) -> T | None:
    """Call a user's function at a point of our choosing; None if it objects."""
    try:
        return function(*args)
    except InputError:
        raise
    except Exception:
        return None


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the numerical warnings that our own trial points provoke."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield
