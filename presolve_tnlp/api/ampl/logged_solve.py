"""A solve inside the caller's process. Ipopt's log goes through a file, so standard output is left alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from ...formats.nl.libraries import named_libraries
from ...formats.nl.model import NlModel
from ...formats.sol import write_sol
from ...model.settings import OptionValue
from ...solve.host import Host
from .solving import AmplSolve, Answer
from .text_options import gather_options, pairs

SILENT: dict[str, OptionValue] = {"print_level": 0, "sb": "yes"}


class LoggedSolve:
    """`job` is the solve. Its log goes to the streams in `tee` as it grows, and is `log` afterwards."""

    def __init__(self, source: Path, model: Any, texts: dict[str, str], tee: Sequence[TextIO]) -> None:
        self._tee, self._pieces = tee if texts.get("print_level") != "0" else (), list[str]()
        self.job = AmplSolve(source, model, texts)

    @property
    def log(self) -> str:
        return "".join(self._pieces)

    def run(self, overrides: dict[str, OptionValue]) -> Answer:
        given = self.job.ipopt_options
        level = given.get("file_print_level" if "output_file" in given else "print_level", 5)
        answer = self.job.run(SILENT | overrides | {"file_print_level": level}, self._show)
        self._show("".join(f"{line}\n" for line in answer.summary()))
        return answer

    def _show(self, text: str) -> None:
        self._pieces.append(text)
        for stream in self._tee:
            stream.write(text)
            stream.flush()


class _LibrarysHost(Host):
    """Libraries initialise a model by a chain of tiny square solves, which they tuned on Ipopt's own answers.

    Those lie strictly inside the bounds, where the rules would give an exact zero, and they come sooner.
    """

    reduces_tiny_squares = False


def solve_as_executable(
    arguments: Sequence[str], environment: dict[str, str], output: TextIO, time_limit: float | None
) -> int:
    """What `ipopt FILE.nl -AMPL key=value ...` does. Returns the exit code."""
    path, words = Path(arguments[0]), [word for word in arguments[1:] if word != "-AMPL"]
    try:
        model = NlModel(path, libraries=named_libraries(environment))
        solve = LoggedSolve(path, model, gather_options(dict(pairs(words))), [output])
        solve.job.nlp._use_host(_LibrarysHost())
        answer = solve.run(solve.job.time_limit(time_limit))
    except (ValueError, OSError) as error:
        print(f"presolve-tnlp: {error}", file=output, flush=True)
        return 1
    if text := answer.sol_text():
        write_sol(path.with_suffix(".sol"), text)
    return 0
