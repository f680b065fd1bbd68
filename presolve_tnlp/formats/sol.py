"""AMPL's `.sol` file, as Ipopt writes it."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..model.arrays import Floats
from ..model.limits import LOWER, UPPER
from ..model.point import Point

_RESULT_CODES = {
    0: 0, 1: 1, 6: 2, 2: 200, 4: 300, -1: 400, -4: 401, -5: 402, 5: 403, 3: 500, -2: 501, -3: 502,
    -13: 550, -10: 551, -12: 552, -102: 553, -199: 554,
}  # fmt: skip


def write_sol(
    path: Path, message: str, header_options: list[int], status: int, point: Point, sense: float
) -> None:
    """Each dual is the slope of the optimum in its limit. An earlier file stays until this one is whole."""
    sides = sense * point.sides(sense)[:, point.mult_g.size :]
    counts = [point.mult_g.size] * 2 + [point.x.size] * 2
    lines = [
        message,
        "",
        "Options",
        *map(str, header_options + counts),
        *map(repr, (0.0 - point.mult_g).tolist() + point.x.tolist()),
        f"objno 0 {_RESULT_CODES.get(status, 599)}",
        *_suffix("ipopt_zL_out", sides[LOWER]),
        *_suffix("ipopt_zU_out", -sides[UPPER]),
    ]
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".presolve-tnlp-") as folder:
        draft = Path(folder, "draft")
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
        os.replace(draft, path)


def _suffix(name: str, values: Floats) -> Iterator[str]:
    entries = [f"{index} {value!r}" for index, value in enumerate(values.tolist()) if value]
    yield from (f"suffix 4 {len(entries)} {len(name) + 1} 0 0", name, *entries)
