"""AMPL's `.sol` file, line for line as Ipopt writes it: some readers count lines and match its words."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..model.arrays import Floats
from ..model.limits import LOWER, UPPER
from ..model.point import Point

# By Ipopt's status: AMPL's result code and the message.
_RESULTS = {
    0: (0, "Optimal Solution Found"),
    1: (1, "Solved To Acceptable Level."),
    6: (2, "Found feasible point for square problem."),
    2: (200, "Converged to a locally infeasible point. Problem may be infeasible."),
    4: (300, "Iterates diverging; problem might be unbounded."),
    -1: (400, "Maximum Number of Iterations Exceeded."),
    -4: (401, "Maximum CPU Time Exceeded."),
    -5: (402, "Maximum Wallclock Time Exceeded."),
    5: (403, "User requested stop."),
    3: (500, "Search Direction becomes Too Small."),
    -2: (501, "Restoration Phase Failed."),
    -3: (502, "Error in step computation."),
    -13: (550, "Invalid number in NLP function or derivative detected."),
    -102: (553, "Out of memory."),
    -199: (554, "Internal error."),
}


def sol_text(
    solver: str, header_options: list[int], vbtol: float | None, status: int, point: Point, sense: float
) -> str:
    """Each dual is the slope of the optimum in its limit."""
    code, message = _RESULTS.get(status, (599, "Unknown Error"))
    sides = sense * point.sides(sense)[:, point.mult_g.size :]
    sizes = [point.mult_g.size] * 2 + [point.x.size] * 2
    header: list[float] = [*header_options, *sizes]
    if vbtol is not None:
        header = [header[0] + 2, *header[1:], vbtol]
    lines = [
        " ",
        f"{solver}: {message}",
        "",
        "Options",
        *map(repr, header + (0.0 - point.mult_g).tolist() + point.x.tolist()),
        f"objno 0 {code}",
        *_suffix("ipopt_zU_out", -sides[UPPER]),
        *_suffix("ipopt_zL_out", sides[LOWER]),
    ]
    return "\n".join(lines) + "\n"


def write_sol(path: Path, text: str) -> None:
    """An earlier file stays until this one is whole."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".presolve-tnlp-") as folder:
        draft = Path(folder, "draft")
        draft.write_text(text, encoding="utf-8", newline="\n")
        os.replace(draft, path)


def _suffix(name: str, values: Floats) -> Iterator[str]:
    entries = [f"{index} {value!r}" for index, value in enumerate(values.tolist()) if value]
    yield from (f"suffix 4 {len(entries)} {len(name) + 1} 0 0", name, *entries)
