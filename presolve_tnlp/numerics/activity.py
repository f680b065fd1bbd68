"""What bounds on the columns of a linear system imply for its rows, and the other way round.

Arrays of limits are indexed [side, index], with side 0 the lower one. A row with a NaN entry
implies nothing.
"""

from dataclasses import dataclass

import numpy as np

from . import sparse
from .csr import Csr
from .sparse import Array

ROUNDING = 4 * np.finfo(float).eps
_OUTWARD = np.array([[-1.0], [1.0]])


class Activity:
    """The smallest and largest value of each row over a box."""

    def __init__(self, matrix: Csr, box: Array) -> None:
        self.matrix, self.rows = matrix, sparse.entry_rows(matrix)
        self.is_negative = matrix.data < 0
        ends = box[0].take(matrix.indices) * matrix.data, box[1].take(matrix.indices) * matrix.data
        terms = np.array([np.minimum(*ends), np.maximum(*ends)])
        self._is_infinite = np.isinf(terms)
        terms[self._is_infinite] = 0.0
        self._terms = terms
        self._sums, self._infinities = self._by_row(terms), self._by_row(self._is_infinite)
        self.size = self._by_row(np.abs(terms))
        self.range = np.where(self._infinities > 0, _OUTWARD * np.inf, self._sums)

    def implied_bounds(self, limits: Array) -> tuple[Array, Array]:
        """Per entry, the bounds that its row's limits put on its column, and their rounding errors.

        One infinite term in a row still allows a bound on the variable that causes it.
        """
        others = self._sums.take(self.rows, axis=1) - self._terms
        unbounded = self._infinities.take(self.rows, axis=1) > self._is_infinite
        room = np.where(unbounded[::-1], _OUTWARD * np.inf, limits.take(self.rows, axis=1) - others[::-1])
        error = ROUNDING * self.size[::-1].take(self.rows, axis=1) / np.abs(self.matrix.data)
        bounds = room / self.matrix.data
        return np.where(self.is_negative, bounds[::-1], bounds), np.where(
            self.is_negative, error[::-1], error
        )

    def _by_row(self, values: Array) -> Array:
        return np.array([sparse.group_sum(self.rows, side, self.matrix.shape[0]) for side in values])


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
        bounds, error = activity.implied_bounds(self.limits[:, self.rows])
        columns, found = activity.matrix.indices, []
        span = self.box[1] - self.box[0]
        for side, outward in enumerate((-1.0, 1.0)):
            gain = outward * (self.box[side].take(columns) - bounds[side]) - error[side]
            size = np.abs(bounds[side])
            needed = self.MIN_GAIN * np.minimum(span.take(columns), np.maximum(1.0, size)) + 1e-9 * (1 + size)
            entries = np.flatnonzero(
                (gain > needed) & (size < self.MAX_BOUND) & (error[side] < 1e-9 * (1 + size))
            )
            entries = entries[sparse.group_argmin(columns[entries], outward * bounds[side, entries], width)]
            found.append(entries)
        entries, sides = np.concatenate(found), np.repeat([0, 1], [found[0].size, found[1].size])
        if not entries.size:
            return False
        rows, values = self.rows[activity.rows[entries]], bounds[sides, entries]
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
