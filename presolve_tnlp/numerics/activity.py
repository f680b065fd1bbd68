"""What bounds on the columns of a linear system imply for its rows, and the other way round.

Arrays of limits are indexed [side, index], with side 0 the lower one. A row with a NaN entry
implies nothing.
"""

from dataclasses import dataclass

import numpy as np

from . import sparse
from ._activity import entry_bounds, row_activities, tightest_entries
from .csr import Csr
from .sparse import Array

ROUNDING = 4 * np.finfo(float).eps


class Activity:
    """The smallest and largest value of each row over a box."""

    def __init__(self, matrix: Csr, box: Array) -> None:
        self.matrix, self._box = matrix, box.copy()
        self._totals = row_activities(matrix, self._box)
        self.size, self.range = self._totals[1], self._totals[3]

    @property
    def rows(self) -> Array:
        return sparse.entry_rows(self.matrix)

    def implied_bounds(self, limits: Array) -> Array:
        """Per entry, the bounds that its row's limits put on its column, and their rounding errors.

        One infinite term in a row still allows a bound on the variable that causes it.
        """
        return entry_bounds(self.matrix, self._box, self._totals, limits)


def extreme_sides(matrix: Csr, rows: Array, sides: Array) -> tuple[Array, Array, Array]:
    """The bounds at which each of `rows` takes its extreme on `sides`, as (owner, entries, bound side)."""
    owner, entries = sparse.expand(matrix.indptr, rows)
    return owner, entries, sides[owner] ^ (matrix.data[entries] < 0)


@dataclass(frozen=True)
class Deductions:
    """Row `rows[k]`, where the column has `coefficients[k]`, moves its bound on `sides[k]` to `values[k]`."""

    sides: Array
    columns: Array
    rows: Array
    coefficients: Array
    values: Array

    @property
    def row_sides(self) -> Array:
        return self.sides ^ (self.coefficients < 0)

    def where(self, keep: Array) -> "Deductions":
        return Deductions(*(part[keep] for part in vars(self).values()))

    def premises(self, matrix: Csr) -> tuple[Array, Array, Array]:
        """The other bounds that each deduction used, as (owner, entries, bound side)."""
        owner, entries, sides = extreme_sides(matrix, self.rows, 1 - self.row_sides)
        others = matrix.indices[entries] != self.columns[owner]
        return owner[others], entries[others], sides[others]


class Propagation:
    """Tightens a copy of the box, pass by pass, and remembers the reason for every bound."""

    # Smaller gains, and larger bounds, lead to endless passes or to rounding trouble.
    MIN_GAIN, MAX_BOUND = 1e-3, 1e12

    def __init__(self, matrix: Csr, limits: Array, box: Array) -> None:
        self.matrix, self.limits, self.box = matrix, limits, box.copy()
        self.passes: list[Deductions] = []
        self.rows = np.flatnonzero(sparse.row_counts(matrix))
        self.activity = Activity(sparse.take_rows(matrix, self.rows), self.box)
        self._pattern = sparse.with_values(matrix, np.ones(matrix.nnz))

    def step(self) -> bool:
        """One pass. Afterwards `activity` covers `rows`, the ones whose columns have changed."""
        activity, width = self.activity, self.box.shape[1]
        implied, columns = activity.implied_bounds(self.limits[:, self.rows]), activity.matrix.indices
        sides, entries = tightest_entries(activity.matrix, self.box, implied, self.MIN_GAIN, self.MAX_BOUND)
        if not entries.size:
            return False
        rows, values = self.rows[activity.rows[entries]], implied[0, sides, entries]
        self.passes.append(Deductions(sides, columns[entries], rows, activity.matrix.data[entries], values))
        self.box[sides, columns[entries]] = values
        self.rows = np.flatnonzero(self._pattern @ np.bincount(columns[entries], minlength=width))
        self.activity = Activity(sparse.take_rows(self.matrix, self.rows), self.box)
        return True

    def behind(self, needed: Array) -> list[Deductions]:
        """The deductions, in order, that lead to the bounds in the [side, column] mask."""
        needed, chain = needed.copy(), []
        for deductions in reversed(self.passes):
            used = deductions.where(needed[deductions.sides, deductions.columns])
            if used.rows.size:
                needed[used.sides, used.columns] = False
                _, entries, sides = used.premises(self.matrix)
                needed[sides, self.matrix.indices[entries]] = True
                chain.append(used)
        return chain[::-1]
