"""The incidence matrix before and after presolve, as a picture."""

from os import PathLike
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from ..model.arrays import Indices, Mask, mask_of
from ..model.problem import Model
from ..nlp.stack import Stack
from ..numerics import sparse
from ..numerics.csr import Csr
from .structure import Structure

try:
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
except ImportError as error:
    raise ImportError("plots need matplotlib; run `pip install matplotlib`") from error

STAYS, GOES = "#1f5fa8", "#e8963a"
MAX_CELLS, MAX_LABELS, MAX_LABEL_LENGTH = 600, 45, 24


def draw(path: str | PathLike[str], model: Model, before: Structure, stack: Stack | None) -> None:
    m, n, after = model.m, model.n, before
    origins = stack.origins if stack else np.arange(m + n)
    if stack is not None:
        problem = stack.problem
        rows, columns = problem.jacobianstructure()
        incidence = Csr.from_triplets(np.ones(len(rows)), rows, columns, (problem.m, problem.n))
        after = Structure.of(incidence, problem.limits.is_equality[: problem.m])
    stays = mask_of(origins[origins >= 0], m + n)

    def name(origin: int) -> str:
        return (
            "added"
            if origin < 0
            else model.names.row(origin)
            if origin < m
            else model.names.variable(origin - m)
        )

    figure = Figure(figsize=(12, 6.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    _panel(left, "As written", before, stays, np.arange(m + n), name)
    _panel(right, "After presolve", after, np.ones(origins.size, dtype=bool), origins, name)
    keys = [
        Patch(color=STAYS, label="row and variable stay"),
        Patch(color=GOES, label="row or variable is removed"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=130)


def _panel(axes: Any, title: str, structure: Structure, stays: Mask, origins: Indices, name: Any) -> None:
    height, width = structure.incidence.shape
    axes.set_title(
        f"{title}: {width:,} variables, {height:,} rows, {structure.incidence.nnz:,} entries", fontsize=11
    )
    if not (height and width):
        axes.text(0.5, 0.5, "no rows are left" if width else "nothing is left to solve", ha="center")
        axes.set_axis_off()
        return
    rows, columns = sparse.entry_rows(structure.incidence), structure.incidence.indices
    shape = min(height, MAX_CELLS), min(width, MAX_CELLS)
    down = np.argsort(structure.row_order)[rows] * shape[0] // height
    across = np.argsort(structure.column_order)[columns] * shape[1] // width
    # A cell of a large matrix holds many entries; it shows as staying if any of them does.
    cells = np.zeros(shape, dtype=int)
    np.maximum.at(cells, (down, across), 1 + (stays[rows] & stays[height + columns]))
    if max(shape) > MAX_CELLS // 2:
        cells = maximum_filter(cells, size=2)
    colours = ListedColormap(["white", GOES, STAYS])
    axes.imshow(
        cells,
        cmap=colours,
        vmin=0,
        vmax=2,
        extent=(0, width, height, 0),
        aspect="auto",
        interpolation="nearest",
    )

    determined = int((~structure.parts.under_columns).sum())
    equalities = int(structure.is_equality.sum())
    line = {"color": "0.5", "linewidth": 0.7, "linestyle": "--"}
    if 0 < determined < width:
        axes.axvline(determined, **line)
        axes.axhline(equalities - int(structure.parts.under_rows.sum()), **line)
    if 0 < equalities < height:
        axes.axhline(equalities, **line)
    axes.set_xlabel("variables (those that the equalities determine come first)")
    axes.set_ylabel("rows (inequalities last)")
    if max(height, width) <= MAX_LABELS:
        _label(
            axes.xaxis,
            [name(int(origin)) for origin in origins[height + structure.column_order]],
            rotation=90,
        )
        _label(axes.yaxis, [name(int(origin)) for origin in origins[structure.row_order]])
        axes.grid(which="minor", color="0.92")


def _label(axis: Any, names: list[str], **style: Any) -> None:
    short = [name if len(name) <= MAX_LABEL_LENGTH else "…" + name[1 - MAX_LABEL_LENGTH :] for name in names]
    axis.set_ticks(np.arange(len(names)) + 0.5, short, fontsize=8, parse_math=False, usetex=False, **style)
    axis.set_ticks(np.arange(len(names)), minor=True)
    axis.set_tick_params(which="both", length=0)
