"""The log of one call: Ipopt's runs, our own lines between them, and one verdict at the end."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from ..model.settings import OptionValue, Settings
from .joined_log import COUNT, EXIT, HEADING, LogReader
from .option_types import accepts
from .status import SUCCESSES, wording

# The levels of Ipopt's own summary and table.
_SUMMARY, _TABLE = 3, 5
_READER: ContextVar[LogReader | None] = ContextVar("log_reader", default=None)


@contextmanager
def joined_into(*writers: Callable[[str], object]) -> Iterator[dict[str, OptionValue]]:
    """Yields the options for a solve inside it, whose filed log then goes to each writer, as one run."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "log")).touch()
        token = _READER.set(reader := LogReader(path, *writers))
        try:
            yield {"output_file": str(path)}
        finally:
            _READER.reset(token)
            reader.finish()


class Log:
    def __init__(self, settings: Settings, engine: Any) -> None:
        self._settings, self._engine, self._reader, self._is_begun = settings, engine, _READER.get(), False
        self._file_name = settings.from_file.get("output_file") or settings.added.get("output_file")
        # What Ipopt printed as the end of each of its runs.
        self._exits: list[int] = []

    def options_for_a_run(self) -> dict[str, OptionValue]:
        """An Ipopt that cannot append empties the file, so a reader takes what is there first."""
        was_begun, self._is_begun = self._is_begun, True
        if was_begun and self._file_name and accepts(self._engine, "file_append", "yes"):
            return {"file_append": "yes"}
        if was_begun and self._reader:
            self._reader.empty_the_file()
        return {}

    def catch_up(self) -> None:
        if self._reader:
            self._reader.catch_up()

    def add_run(self, status: int) -> None:
        self._exits.append(status)

    def write(self, text: str, level: int = _SUMMARY) -> None:
        settings = self._settings
        if settings.number("print_level") >= level:
            print(text, flush=True)
        if self._file_name and settings.number("file_print_level") >= level:
            mode = "a" if self._is_begun or settings.flag("file_append") else "w"
            # Ipopt itself complains about a file that it cannot open.
            with suppress(OSError), open(str(self._file_name), mode, errors="backslashreplace") as file:
                print(text, file=file)
            self._is_begun = True

    def close(self, status: int, iterations: int, objective: float, primal: float, dual: float) -> None:
        """Adds the verdict on the whole call, unless Ipopt's only run has already printed it."""
        # The statistics of a run that failed are not those of a solution.
        if not self._exits or (status in SUCCESSES and self._exits[-1] not in SUCCESSES):
            residuals = f"{objective:14.7e} {primal:7.2e} {dual:7.2e}"
            self.write(f"{HEADING}\n   0 {residuals}  -1.0 0.00e+00    -  0.00e+00 0.00e+00   0", _TABLE)
        if self._exits != [status]:
            self.write(f"\n{COUNT} {iterations}\n\n{EXIT}{wording(status).exit_line}")
