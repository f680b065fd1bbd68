"""One block of the triangular form, and the steps that all stages take on it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kkt.matching import match_and_scale
from ..kkt.pattern import SymmetricPattern, Values
from ..numerics import sparse
from ..numerics.clock import checkpoint
from ..numerics.lu import NearestSteps
from ..numerics.newton import Newton, Region, System, least_squares
from ..numerics.pivots import scatter
from ..numerics.sparse import Array

# With errors this small, a few steps of Newton's method are left.
NEAR_A_ROOT = 1e-7
# Blocks below this size get fewer iterates, but at least this share.
FULL_SIZE, LEAST_SHARE = 60, 0.1
# Some rows in some columns, while the other columns stay at the values given.
Part = Callable[[Array, Array, Array], System]


class Iterate(NamedTuple):
    """`errors` are the residuals beyond their tolerance, as shares of their rows' terms."""

    values: Array
    residuals: Array
    entries: Array
    errors: Array

    @property
    def is_near_a_root(self) -> bool:
        return bool(self.errors.max() < NEAR_A_ROOT)


class Block:
    """Row k is matched to column k. It counts its `iterates`."""

    def __init__(self, part: Part, region: Region, start: Array) -> None:
        self.part, self.region, self.start, self.size = part, region, start, start.size
        self.system = part(np.arange(start.size), np.arange(start.size), start)
        self.newton = Newton(self.system, region, ranks=np.zeros(start.size, dtype=np.intp))
        self.rows, self.columns = self.newton.entry_rows, self.system.pattern.indices
        self.iterates, self._nearest, self._least_distance = 0, start, np.inf
        self._first_sizes: Array | None = None
        # Libraries rely on Ipopt's relaxation of floors such as 1e-12, but 0 may guard a logarithm.
        self._walls = np.where(region.box * region.bounds > 0, region.box, 0.0)

    def inner(self, rows: Array, columns: Array, values: Array) -> "Block":
        """Some rows and their columns, with the others at these values."""

        def part(some_rows: Array, some_columns: Array, own: Array) -> System:
            whole = values.copy()
            whole[columns] = own
            return self.part(rows[some_rows], columns[some_columns], whole)

        return Block(part, self.region.of(columns), values[columns])

    def at(self, values: Array) -> Iterate | None:
        """None where the rows have no value."""
        checkpoint()
        self.iterates += 1
        residuals = self.system.residuals(values)
        if not np.isfinite(residuals).all():
            return None
        entries = self.system.derivatives(values)
        entries = np.where(np.isfinite(entries), entries, 0.0)
        terms, misses = self.row_sums(np.abs(entries * values[self.columns])), np.abs(residuals)
        # Against their own terms, the rows would seem to improve as the variables run away.
        if self._first_sizes is None:
            self._first_sizes = misses + terms + self._slack
        if (distance := np.log1p(misses / self._first_sizes).sum()) < self._least_distance:
            self._nearest, self._least_distance = values, distance
        beyond = np.maximum(misses - self.system.tolerances, 0.0)
        return Iterate(values, residuals, entries, beyond / (misses + terms + self._slack))

    @cached_property
    def nearest(self) -> Array:
        """The values that miss least, once all else is tried. They sit at the bounds that are in the way."""
        return least_squares(self.system, self._nearest, self._walls, 20)

    def moved(self, values: Array, step: Array, share: float = 0.9) -> Array:
        """Each variable on its own goes at most this share of the way to its bound."""
        room = share * (self._walls - values)
        return values + np.minimum(np.maximum(step, room[0]), room[1])

    def advance(self, point: Iterate, step: Array, share: float = 0.9) -> Iterate | None:
        """The step is shortened until the rows have a value."""
        for length in 0.25 ** np.arange(6 if np.isfinite(step).all() else 0):
            if found := self.at(self.moved(point.values, length * step, share)):
                return found
        return None

    def sizes(self, values: Array, floor: float) -> Array:
        """What a move is measured against: the value, but at least this share of the unit."""
        return np.where(values == 0, self.region.units, np.maximum(np.abs(values), floor * self.region.units))

    def step(self, entries: Array, residuals: Array, sizes: Array) -> Array:
        return self.newton.factorise(entries, sizes).solve(-residuals)

    def short_step(self, point: Iterate, sizes: Array, weights: Array, penalties: Array) -> Array:
        """The least squares of the weighted rows and of the moves, as by Levenberg and Marquardt."""
        entries = point.entries * sizes[self.columns] * weights[self.rows]
        return sizes * self._nearest_steps.step(entries, -weights * point.residuals, penalties)

    def allowance(self, most: int) -> int:
        """Of so many iterates, those that this size is worth. A small block soon shows all that it has."""
        return int(most * min(1.0, LEAST_SHARE + self.size / FULL_SIZE))

    def terms(self, entries: Array, sizes: Array) -> Array:
        return np.abs(entries) * sizes[self.columns]

    def rows_with(self, per_entry: Array) -> Array:
        return sparse.group_any(self.rows, per_entry, self.size)

    def columns_with(self, per_entry: Array) -> Array:
        return sparse.group_any(self.columns, per_entry, self.size)

    def row_sums(self, per_entry: Array) -> Array:
        return sparse.group_sum(self.rows, per_entry, self.size)

    def matched(self, merits: Array) -> Array:
        """Per entry: is it in the perfect matching with the largest product of these positive numbers?"""
        rows, columns = (self.rows + self.size).astype(np.intc), self.columns.astype(np.intc)
        values = Values(pattern := SymmetricPattern(2 * self.size, rows, columns))
        values.take(merits.astype(float))
        return match_and_scale(pattern, values)[rows] == columns

    @cached_property
    def varies(self) -> Array:
        """Per entry: does it change with the block's own variables, by more than rounding?"""
        below, _, above = self._terms_on_a_line
        return ~(np.abs(above - below) <= 1e-13)

    @cached_property
    def is_law(self) -> Array:
        """Per row: is it more than a balance, whose terms are products of two variables at most?"""
        below, middle, above = self._terms_on_a_line
        return self.rows_with(np.abs(above - 2 * middle + below) > 1e-12)

    @cached_property
    def is_nonlinear(self) -> Array:
        return self.columns_with(self.varies)

    @cached_property
    def _terms_on_a_line(self) -> Array:
        """The entries at three points around the start, in shares of their rows."""
        sizes, room = self.sizes(self.start, 1.0), np.abs(self._walls - self.start).min(axis=0)
        step = np.minimum(1e-2 * sizes, 0.5 * room) * (0.1 + 0.9 * scatter(np.arange(self.size)))
        entries = np.array([self.system.derivatives(self.start + k * step) for k in (-1, 0, 1)])
        terms = entries * sizes[self.columns]
        # Rounding comes from the terms that are there, and a variable at zero has none.
        present = self.row_sums(np.abs(terms[2]) * (self.start != 0)[self.columns])
        return terms / (present[self.rows] + np.abs(terms[2]) + 1e-300)

    @cached_property
    def _slack(self) -> Array:
        """What a row's size has beside the block's terms."""
        return np.abs(self.system.target) + self.system.tolerances

    @cached_property
    def _nearest_steps(self) -> NearestSteps:
        return NearestSteps(self.system.pattern)


class Patience:
    """Runs out when the errors have not reached a new low for a while."""

    def __init__(self, block: Block, most: int) -> None:
        self._iterates = min(most, 8 + 2 * block.size)
        self._since_low, self._low = 0, np.inf

    def is_over(self, point: Iterate) -> bool:
        self._since_low += 1
        if (error := point.errors.sum()) < 0.97 * self._low:
            self._since_low, self._low = 0, error
        return self._since_low >= self._iterates
