"""The log of several Ipopt runs as that of one: a table that counts on, then one summary and one EXIT line.

Programs read the first count that they find, and expect as many rows.
"""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

_ROW = re.compile(r"([ \d]{3}\d+)([r ][ -]\d\.\d{7}e.*)", re.DOTALL)
COUNT, EXIT = "Number of Iterations....:", "EXIT: "
HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
_BEGINNINGS = ("This is Ipopt", HEADING)


class JoinedLog:
    """A run's summary is held back until it is known to be the last. A single run passes unchanged."""

    def __init__(self) -> None:
        self._unfinished = ""
        self._earlier_iterations = self._latest_row = 0
        self._has_rows = self._is_joined = False
        self._forget_summary()

    def feed(self, text: str) -> str:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        return "".join(piece for line in lines for piece in self._pass_on(line + "\n"))

    def finish(self) -> str:
        count = self._count or (f"\n{COUNT} {self._latest_row}\n\n" if self._exit else "")
        # Ipopt counts one iteration more than it prints when a run ends in the restoration phase.
        if self._count and self._has_rows and self._is_joined:
            count = f"{COUNT} {self._latest_row}\n"
        return "".join([count, *self._statistics, self._exit, *self._after, self._unfinished])

    def _forget_summary(self) -> None:
        self._count = self._exit = ""
        self._statistics: list[str] = []
        self._after: list[str] = []
        self._filling: list[str] = []

    def _pass_on(self, line: str) -> Iterator[str]:
        row = _ROW.match(line)
        if self._exit and (row or line.startswith(_BEGINNINGS)):
            yield self._exit.replace(EXIT, "presolve: another attempt follows; Ipopt ended this one with: ")
            yield from self._after
            self._earlier_iterations, self._is_joined = self._latest_row, True
            self._forget_summary()
        if line.startswith(COUNT):
            self._count, self._filling = line, []
        elif line.startswith(EXIT):
            # The verdict on the whole call has no statistics of its own.
            if any(map(str.strip, self._filling)) or not self._exit:
                self._statistics = self._filling
            self._exit, self._filling = line, self._after
        elif self._count or self._exit:
            self._filling.append(line)
        else:
            yield self._renumbered(int(row[1]), row[2]) if row else line

    def _renumbered(self, number: int, rest: str) -> str:
        """A later attempt's start is no iteration."""
        is_new_start, self._has_rows = self._has_rows and number == 0 and rest[0] != "r", True
        self._latest_row = self._earlier_iterations + number
        return f"{'-' if is_new_start else self._latest_row:>4}{rest}"


class LogReader:
    """Hands on, joined, what has been added to a file."""

    def __init__(self, path: Path, *writers: Callable[[str], object]) -> None:
        self._path, self._writers, self._offset, self._log = path, writers, 0, JoinedLog()
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")

    def catch_up(self) -> None:
        with self._path.open("rb") as file:
            file.seek(self._offset)
            text, self._offset = self._decoder.decode(file.read()), file.tell()
        if joined := self._log.feed(text):
            self._write(joined)

    def empty_the_file(self) -> None:
        self.catch_up()
        self._path.write_bytes(b"")
        self._offset = 0

    def finish(self) -> None:
        self.catch_up()
        self._write(self._log.finish())

    def _write(self, text: str) -> None:
        for write in self._writers:
            write(text)
