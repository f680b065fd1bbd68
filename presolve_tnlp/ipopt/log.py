"""Our own lines in Ipopt's log and `output_file`, so that several runs, or none, read as one solve."""

from contextlib import suppress

from ..model.settings import Settings

# The levels of Ipopt's own summary and table.
_SUMMARY, _TABLE = 3, 5
_EXITS = {
    0: "Optimal Solution Found.",
    1: "Solved To Acceptable Level.",
    2: "Converged to a point of local infeasibility. Problem may be infeasible.",
    3: "Search Direction is becoming Too Small.",
    4: "Iterates diverging; problem might be unbounded.",
    5: "Stopping optimization at current point as requested by user.",
    6: "Feasible point for square problem found.",
    -1: "Maximum Number of Iterations Exceeded.",
    -2: "Restoration Failed!",
    -3: "Error in step computation!",
    -4: "Maximum CPU time exceeded.",
    -5: "Maximum wallclock time exceeded.",
    -10: "Problem has too few degrees of freedom.",
    -13: "Invalid number in NLP function or derivative detected.",
}
_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class Log:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.is_begun = settings, False
        # What Ipopt printed as the end of each of its runs.
        self.exits: list[int] = []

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
        if self.exits == [status]:
            return
        if not self.exits:
            row = (
                f"   0 {objective:14.7e} {primal:7.2e} {dual:7.2e}  -1.0 0.00e+00    -  0.00e+00 0.00e+00   0"
            )
            self.write(f"{_HEADING}\n{row}", _TABLE)
        self.write(f"\nNumber of Iterations....: {iterations}\n\nEXIT: {_EXITS.get(status, 'Ipopt failed.')}")
