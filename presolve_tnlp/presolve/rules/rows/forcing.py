"""A linear row that can only just be met forces every variable in it to a bound."""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import OUTWARD
from ....numerics import sparse
from ....numerics.activity import ROUNDING, Activity, extreme_sides
from ....plan.duals import Duals
from ....plan.records import Record
from ...reductions import AddRecord, DropRows, FixAtBound, Reductions
from ...workspace import EXACT, TOLERABLE, Contradiction, Workspace


@dataclass(frozen=True)
class ForcingRows(Record):
    """Each row takes the least multiplier that gives all its variables' bounds the right sign."""

    rows: Indices
    sides: Indices
    owner: Indices
    columns: Indices
    coefficients: Floats

    def undo(self, duals: Duals) -> None:
        pushes = OUTWARD[self.sides[self.owner], 0] * self.coefficients
        needed = -duals.reduced_costs()[self.columns] / pushes
        duals.add(self.sides, self.rows, sparse.group_max(self.owner, needed, self.rows.size))


def find_forcing_sides(
    work: Workspace, rows: Indices, activity: Activity
) -> tuple[Indices, Indices, Indices]:
    """Sides and rows that hold with no room to spare, and which of them do not hold at all."""
    nearest = activity.range[::-1] + work.offset[rows]
    rounding = ROUNDING * (activity.size[::-1] + np.abs(work.offset[rows]))
    sides, local = np.nonzero(OUTWARD * (work.limits[EXACT][:, rows] - nearest) <= rounding)
    room = OUTWARD[sides, 0] * (work.limits[TOLERABLE, sides, rows[local]] - nearest[sides, local])
    violated = np.flatnonzero(room < -rounding[sides, local])
    return (
        sides,
        rows[local],
        violated[np.argsort(room[violated] / (1 + activity.size[1 - sides, local][violated]))],
    )


def unreachable_row(work: Workspace, side: int, row: int) -> Contradiction:
    _, entries, bound_sides = extreme_sides(work.matrix, np.array([row]), np.array([1 - side]))
    bounds = work.m + work.matrix.indices[entries]
    return Contradiction(
        work, [side, *bound_sides], [row, *bounds], [1.0, *np.abs(work.matrix.data[entries])]
    )


def remove_forcing_rows(work: Workspace) -> Reductions:
    matrix = work.matrix
    sides, rows, violated = find_forcing_sides(work, *work.activity(work.bounded_linear_rows))
    if violated.size:
        raise unreachable_row(work, sides[violated[0]], rows[violated[0]])
    if not rows.size:
        return
    owner, entries, bound_sides = extreme_sides(matrix, rows, 1 - sides)
    columns = matrix.indices[entries]
    # Where two rows want opposite bounds, one wins and the other shows the conflict next time.
    winner = np.zeros(work.n, dtype=int)
    winner[columns] = bound_sides
    blocked = work.kept_columns[columns] | (winner[columns] != bound_sides)
    usable = ~sparse.group_any(owner, blocked, rows.size) & ~work.kept_rows[rows]
    if not usable.any():
        return
    sides, rows = sides[usable], rows[usable]
    owner, entries, _ = extreme_sides(matrix, rows, 1 - sides)
    columns = sparse.occurring(matrix.indices[entries])
    yield FixAtBound(columns, work.bounds[EXACT, winner[columns], columns])
    yield AddRecord(ForcingRows(rows, sides, owner, matrix.indices[entries], matrix.data[entries]))
    yield DropRows(rows)
