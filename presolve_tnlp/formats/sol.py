"""AMPL's `.sol` file, line for line as Ipopt writes it: some readers count lines and match its words."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..model.arrays import Floats
from ..model.limits import LOWER, UPPER
from ..model.point import Point


def sol_text(
    message: str, code: int, header_options: list[int], vbtol: float | None, point: Point, sense: float
) -> str:
    """`code` is AMPL's for the result. Each dual is the slope of the optimum in its limit."""
    sides = sense * point.sides(sense)[:, point.mult_g.size :]
    sizes = [point.mult_g.size] * 2 + [point.x.size] * 2
    header: list[float] = [*header_options, *sizes]
    if vbtol is not None:
        header = [header[0] + 2, *header[1:], vbtol]
    lines = [
        " ",
        message,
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
