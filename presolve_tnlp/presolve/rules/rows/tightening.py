"""Bound tightening. Tight bounds slow an interior point method, so they are used only to deduce.

A derived bound is kept only where it makes some row forcing or impossible.
"""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import OUTWARD
from ....numerics import sparse
from ....numerics.activity import Deductions, Propagation, extreme_sides
from ....plan.duals import Duals
from ....plan.records import Record
from ...reductions import AddRecord, Reductions, SetLimits
from ...workspace import EXACT, Workspace
from .forcing import find_forcing_sides, remove_forcing_rows, unreachable_row

MAX_PASSES = 40
# Further passes stop once they have visited this many times the matrix's entries.
MAX_SWEEPS, MAX_SWEEPS_IN_NLP = 12, 1


@dataclass(frozen=True)
class TightenedBounds(Record):
    """A derived bound's multiplier goes to the row behind it and to the bounds that the row used."""

    deductions: Deductions
    owner: Indices
    columns: Indices
    sides: Indices
    sizes: Floats

    def undo(self, duals: Duals) -> None:
        found = self.deductions
        on_rows = duals.take(found.sides, duals.m + found.columns) / np.abs(found.coefficients)
        duals.add(found.row_sides, found.rows, on_rows)
        duals.add(self.sides, duals.m + self.columns, self.sizes * on_rows[self.owner])


def tighten_bounds(work: Workspace) -> Reductions:
    if not work.bounded_linear_rows.any():
        return
    matrix = sparse.keep_rows(work.matrix, work.is_linear)
    propagation = Propagation(matrix, work.limits[EXACT] - work.offset, work.bounds[EXACT])
    visits = MAX_SWEEPS_IN_NLP * matrix.nnz if work.is_large_nlp else MAX_SWEEPS * matrix.nnz + 1e5
    while len(propagation.passes) < MAX_PASSES and visits > 0 and propagation.step():
        visits -= max(propagation.activity.matrix.nnz, 0.1 * matrix.nnz * work.is_large_nlp)
        sides, rows, violated = find_forcing_sides(work, propagation.rows, propagation.activity)
        if violated.size:
            yield from _adopt(work, propagation, sides[violated[:1]], rows[violated[:1]])
            raise unreachable_row(work, sides[violated[0]], rows[violated[0]])
        if rows.size and not (work.kept_rows.any() or work.kept_columns.any()):
            yield from _adopt(work, propagation, sides, rows)
            # Every row behind a derived bound becomes forcing in turn, and gets a multiplier in the undo.
            for _ in range(len(propagation.passes) + 1):
                yield from remove_forcing_rows(work)
            return


def _adopt(work: Workspace, propagation: Propagation, sides: Indices, rows: Indices) -> Reductions:
    """Make the derived bounds real that these rows run into, with all that led to them."""
    matrix = work.matrix
    _, entries, bound_sides = extreme_sides(matrix, rows, 1 - sides)
    needed = np.zeros((2, work.n), dtype=bool)
    needed[bound_sides, matrix.indices[entries]] = True
    for found in propagation.behind(needed):
        owner, entries, premise_sides = found.premises(matrix)
        sizes = np.abs(matrix.data[entries])
        yield AddRecord(TightenedBounds(found, owner, matrix.indices[entries], premise_sides, sizes))
        rows = work.m + found.columns
        give = OUTWARD[found.sides, 0] * work.task.feasibility_tolerance[rows]
        yield SetLimits(
            np.s_[:, found.sides, rows], np.array([found.values, found.values, found.values + give])
        )
