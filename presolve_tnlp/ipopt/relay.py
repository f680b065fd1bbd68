"""Ipopt's log on `sys.stdout`, where CasADi puts it. The C interface can only print it or file it."""

import os
import sys
import tempfile
from contextlib import suppress
from contextvars import ContextVar

WANTS_PYTHON_LOG = ContextVar("wants_python_log", default=False)


class Relay:
    """Ipopt writes to `path`, and flushes it in every iteration."""

    def __enter__(self) -> "Relay":
        descriptor, self.path = tempfile.mkstemp(prefix="ipopt", suffix=".log")
        self._file = os.fdopen(descriptor, errors="replace")
        return self

    def pass_on(self) -> None:
        if (text := self._file.read()) and sys.stdout is not None:
            sys.stdout.write(text)

    def __exit__(self, *_: object) -> None:
        try:
            self.pass_on()
        finally:
            self._file.close()
            # Windows keeps a file that Ipopt still has open.
            with suppress(OSError):
                os.unlink(self.path)
