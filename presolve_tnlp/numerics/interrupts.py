"""Keeping Ctrl-C, and a timeout by signal, through code that drops exceptions.

CasADi's bindings call Python while they try their overloads, and clear whatever it raises. Python's own
import system does the same in its clean-up.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGVTALRM", "SIGPROF")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """What a signal handler raises within this leaves it, at the latest when it ends."""
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        handlers = {number: found for number in _SIGNALS if callable(found := signal.getsignal(number))}
    raised: list[BaseException] = []

    def handle(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handle:
                signal.signal(number, handler)
        if raised:
            raise raised.pop()
