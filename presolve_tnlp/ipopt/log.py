"""Our own lines in Ipopt's log and `output_file`, so that several runs, or none, read as one solve."""

from contextlib import suppress

from ..model.settings import Settings
from .status import wording

# The levels of Ipopt's own summary and table.
_SUMMARY, _TABLE = 3, 5
_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class Log:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.is_begun = settings, False
        # What Ipopt printed as the end of each of its runs.
        self._exits: list[int] = []

    def add_run(self, status: int) -> None:
        self._exits.append(status)
        self.is_begun = True

    def write(self, text: str, level: int = _SUMMARY) -> None:
        settings = self._settings
        if settings.number("print_level") >= level:
            print(text, flush=True)
        name = (settings.added | settings.from_file).get("output_file")
        if name and settings.number("file_print_level") >= level:
            mode = "a" if self.is_begun or settings.flag("file_append") else "w"
            # Ipopt itself complains about a file that it cannot open.
            with suppress(OSError), open(str(name), mode, errors="backslashreplace") as file:
                print(text, file=file)
            self.is_begun = True

    def close(self, status: int, iterations: int, objective: float, primal: float, dual: float) -> None:
        """The verdict on the whole call, unless Ipopt's only run has already printed it."""
        if self._exits == [status]:
            return
        if not self._exits:
            row = (
                f"   0 {objective:14.7e} {primal:7.2e} {dual:7.2e}  -1.0 0.00e+00    -  0.00e+00 0.00e+00   0"
            )
            self.write(f"{_HEADING}\n{row}", _TABLE)
        self.write(f"\nNumber of Iterations....: {iterations}\n\nEXIT: {wording(status).exit_line}")
