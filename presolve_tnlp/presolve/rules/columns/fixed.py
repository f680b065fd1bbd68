"""Variables whose bounds coincide become constants."""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import LOWER
from ....model.point import split_by_sign
from ....plan.duals import Duals
from ...ledger import EXACT
from ...workspace import Workspace


@dataclass(frozen=True)
class FixedAtBound:
    """The bound holds the variable against whatever is left of its stationarity condition."""

    columns: Indices

    def undo(self, duals: Duals) -> None:
        duals.add_both(duals.m + self.columns, split_by_sign(-duals.reduced_costs()[self.columns]))

    def redo(self, sides: Floats) -> None:
        pass


def fix_at_bound(work: Workspace, columns: Indices, values: Floats) -> None:
    work.records.append(FixedAtBound(columns))
    work.fix(columns, values)


def remove_fixed_columns(work: Workspace) -> bool:
    columns = np.flatnonzero(work.is_equality[work.m :] & work.removable_columns)
    if columns.size:
        fix_at_bound(work, columns, work.bounds[EXACT, LOWER, columns])
    return bool(columns.size)
