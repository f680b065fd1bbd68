"""Ending long work in time. Loops and calls of the user's functions pass a checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IS_OVER: ContextVar[Callable[[], object] | None] = ContextVar("is_over", default=None)


class OutOfTime(BaseException):
    """No `Exception`, so that nothing on the way takes it for a bad point."""


def checkpoint() -> None:
    if (is_over := _IS_OVER.get()) and is_over():
        raise OutOfTime


@contextmanager
def until(is_over: Callable[[], object] | None) -> Iterator[None]:
    """Within this, and in this thread, checkpoints raise once `is_over()`. With None they never do."""
    token = _IS_OVER.set(is_over)
    try:
        yield
    finally:
        _IS_OVER.reset(token)
