"""Ipopt writes to the process's standard output, past `sys.stdout`."""

import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from ..ipopt.joined_log import LogReader


class Console:
    """Standard output goes to a file, and from there to its target. Ipopt would block on a full pipe."""

    def __init__(self) -> None:
        self._reader: LogReader | None = None

    def catch_up(self) -> None:
        if self._reader:
            self._reader.catch_up()

    @contextmanager
    def joined(self, target: int) -> Iterator[None]:
        sys.stdout.flush()
        with (
            tempfile.TemporaryDirectory() as folder,
            open(path := Path(folder, "log"), "a", 1, "utf-8", "backslashreplace") as log,
            redirect_stdout(log),
            open(os.dup(1), "wb") as original,
            open(os.dup(target), "wb") as shown,
        ):

            def show(text: str) -> None:
                shown.write(text.encode("utf-8", "surrogateescape"))
                shown.flush()

            self._reader, remarks = LogReader(path, show), io.StringIO()
            os.dup2(log.fileno(), 1)
            try:
                # Warnings and the report wait, so that they do not land inside the table.
                with redirect_stderr(remarks):
                    yield
            finally:
                sys.stdout.flush()
                os.dup2(original.fileno(), 1)
                self._reader.finish()
                sys.stderr.write(remarks.getvalue())
