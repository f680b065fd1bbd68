"""Ending long work in time. Loops and calls of the user's functions pass a checkpoint."""

from collections.abc import Callable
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


class until:
    """Within this, and in this thread, checkpoints raise once `is_over()`. With None they never do."""

    def __init__(self, is_over: Callable[[], object] | None, stops_callbacks: bool = True) -> None:
        self._rule = (is_over, stops_callbacks) if is_over else None

    def __enter__(self) -> None:
        self._token = _IS_OVER.set(self._rule)

    def __exit__(self, *_: object) -> None:
        _IS_OVER.reset(self._token)
