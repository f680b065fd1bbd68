"""A solve inside the caller's process. Ipopt's log goes through a file, so standard output is left alone."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from ...formats.nl.libraries import named_libraries
from ...formats.nl.model import NlModel
from ...formats.sol import write_sol
from ...ipopt.option_types import accepts
from ...model.settings import OptionValue
from .joined_log import LogReader
from .solving import AmplSolve, Answer
from .text_options import gather_options, pairs

SILENT: dict[str, OptionValue] = {"print_level": 0, "sb": "yes"}


class LoggedSolve:
    """`job` is the solve. Its log goes to the streams in `tee` as it grows, and is `log` afterwards."""

    def __init__(self, source: Path, model: Any, texts: dict[str, str], tee: Sequence[TextIO]) -> None:
        self._tee, self._pieces = tee if texts.get("print_level") != "0" else (), list[str]()
        self.job = AmplSolve(source, model, texts, self._catch_up if self._tee else None)

    @property
    def log(self) -> str:
        return "".join(self._pieces)

    def run(self, overrides: dict[str, OptionValue]) -> Answer:
        given = self.job.ipopt_options
        level = given.get("file_print_level" if "output_file" in given else "print_level", 5)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "log")).touch()
            self._reader = LogReader(path, self._show)
            try:
                answer = self.job.run(
                    SILENT | overrides | {"output_file": str(path), "file_print_level": level}
                )
            finally:
                self._reader.finish()
        if output_file := given.get("output_file"):
            mode = "a" if given.get("file_append") == "yes" else "w"
            with open(str(output_file), mode, encoding="utf-8", errors="surrogateescape") as file:
                file.write(self.log)
        self._show("".join(f"{line}\n" for line in answer.summary()))
        return answer

    def _catch_up(self) -> None:
        # An Ipopt that cannot append empties the file for each attempt, so it is read at the end.
        if accepts(self.job.engine, "file_append", "yes"):
            self._reader.catch_up()

    def _show(self, text: str) -> None:
        self._pieces.append(text)
        for stream in self._tee:
            stream.write(text)
            stream.flush()


def solve_as_executable(
    arguments: Sequence[str], environment: dict[str, str], output: TextIO, time_limit: float | None
) -> int:
    """What `ipopt FILE.nl -AMPL key=value ...` does. Returns the exit code."""
    path, words = Path(arguments[0]), [word for word in arguments[1:] if word != "-AMPL"]
    try:
        model = NlModel(path, libraries=named_libraries(environment))
        solve = LoggedSolve(path, model, gather_options(dict(pairs(words))), [output])
        answer = solve.run(solve.job.time_limit(time_limit))
    except ValueError as error:
        print(f"presolve-tnlp: {error}", file=output, flush=True)
        return 1
    if text := answer.sol_text():
        write_sol(path.with_suffix(".sol"), text)
    return 0
