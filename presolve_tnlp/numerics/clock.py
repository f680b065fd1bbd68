"""Ending long work in time. Loops and calls of the user's functions pass a checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Whether the time is up, and whether that keeps the user's functions from being called.
_IS_OVER: ContextVar[tuple[Callable[[], object], bool] | None] = ContextVar("is_over", default=None)


class OutOfTime(BaseException):
    """No `Exception`, so that nothing on the way takes it for a bad point."""


def checkpoint() -> None:
    if (rule := _IS_OVER.get()) and rule[0]():
        raise OutOfTime


def before_callback() -> None:
    if (rule := _IS_OVER.get()) and rule[1] and rule[0]():
        raise OutOfTime


@contextmanager
def until(is_over: Callable[[], object] | None, stops_callbacks: bool = True) -> Iterator[None]:
    """Within this, and in this thread, checkpoints raise once `is_over()`. With None they never do."""
    token = _IS_OVER.set((is_over, stops_callbacks) if is_over else None)
    try:
        yield
    finally:
        _IS_OVER.reset(token)
