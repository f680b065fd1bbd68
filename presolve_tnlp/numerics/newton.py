"""Damped Newton: on many independent square systems at once, and in the least-squares sense."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import sparse
from .clock import checkpoint
from .csr import Csr
from .lu import NearestSteps, SparseLu, elimination_order
from .partition import BlockOrder
from .pivots import scatter
from .sparse import Array

# The first three are verdicts on a root.
SOLVED, SINGULAR, OUT_OF_BOUNDS, DIVERGED, RUNNING = range(5)
SHORTEST_STEP = 1e-6
# Growth of a right-hand side under a block at its best scaling, beyond which the block is singular.
MAX_GROWTH = 1e10
NEGLIGIBLE_STEP = 1e-13
LAST_DIGITS = 1e-12
# Of the start.
VANISHED = 1e-12
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class System:
    """`derivatives` gives the values on `pattern`. Both functions return NaN where they cannot evaluate."""

    residuals: Callable[[Array], Array]
    derivatives: Callable[[Array], Array]
    pattern: Csr
    target: Array
    tolerances: Array


@dataclass(frozen=True)
class Region:
    """Iterates stay in `box`, and long steps stop short of the `bounds`, where derivatives often blow up.

    A value that is smaller than its unit counts as being of that size.
    """

    bounds: Array
    box: Array
    units: Array

    @classmethod
    def everywhere(cls, size: int) -> "Region":
        endless = np.array([[-np.inf], [np.inf]])
        return cls(endless, endless, np.ones(size))

    def has_lost(self, start: Array, values: Array) -> Array:
        """Which values started above a bound of about zero, and have all but vanished?"""
        return (self.bounds[0] >= 0) & (values <= VANISHED * start) & (start > 0)

    def of(self, columns: Array) -> "Region":
        return Region(self.bounds[:, columns], self.box[:, columns], self.units[columns])


def cautious_start(given: Array, bounds: Array) -> tuple[Array, Array]:
    """The start and the units that it suggests. Only a value on a bound moves, by a share of its unit."""
    start = given.clip(*bounds)
    units = np.where(start == 0, 1.0, np.minimum(np.abs(start), 1.0))
    push = 1e-2 * np.minimum(units, bounds[1] - bounds[0])
    return start + np.where(start == bounds[0], push, np.where(start == bounds[1], -push, 0.0)), units


class Newton:
    """Row k of the system is matched to column k. Pairs of one `group` share a step length and a verdict.

    A step is good if the next one, with the same factors, would be shorter (Deuflhard's natural test). So the
    scale of the rows does not matter. `ranks` are those of the blocks, where the caller knows them.
    """

    def __init__(
        self,
        system: System,
        region: Region | None = None,
        group: Array | None = None,
        ranks: Array | None = None,
    ) -> None:
        pairs = np.arange(system.target.size)
        self.system, self.region = system, region or Region.everywhere(pairs.size)
        self._group = np.zeros_like(pairs) if group is None else group
        self._groups = int(self._group.max(initial=0)) + 1
        self._ranks = ranks
        self.entry_rows = sparse.entry_rows(system.pattern)

    def on(self, system: System) -> "Newton":
        """For other equations with the same pattern."""
        twin = copy(self)
        twin.system = system
        return twin

    def solve(
        self, values: Array, max_iterations: int, old_factors: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array, Array]:
        """Per pair: the verdict, the value and the residual. `old_factors` serve while they converge fast."""
        system, residuals = self.system, self.system.residuals(values)
        while old_factors:
            if (np.abs(residuals) <= 0.01 * system.tolerances).all():
                return np.full(values.size, SOLVED), values, residuals
            trial = values + old_factors(-residuals)
            trial_residuals = system.residuals(trial)
            if not np.abs(trial_residuals).max() < 0.2 * np.abs(residuals).max():
                break
            values, residuals = trial, trial_residuals

        verdict = np.where(self._any(~np.isfinite(residuals)), DIVERGED, RUNNING)
        shares, slow = np.ones(self._groups), np.zeros(self._groups, dtype=int)
        previous = np.inf * shares
        for _ in range(max_iterations):
            checkpoint()
            if not (running := verdict == RUNNING).any():
                break
            entries, sizes = system.derivatives(values), np.maximum(np.abs(values), self.region.units)
            factors, terms = self.factorise(entries, sizes), self._terms(entries, values)
            tolerances = np.fmax(system.tolerances, _ROUNDING * terms)
            step = factors.solve(-residuals)
            length, small = self._norm(step / sizes), self._within(residuals, tolerances)
            # Near a regular root the steps collapse; at a multiple root they only shrink by a ratio.
            slow = (slow + 1) * (
                small & (length > 0.3 * previous) & (length < np.minimum(0.95 * previous, 1e-4))
            )
            # Where the rows hold to their last digits and the steps still grow, any point of a valley would
            # do.
            if (is_adrift := running & small & (length >= previous) & (length > 1e-6)).any():
                is_adrift &= self._within(residuals, LAST_DIGITS * terms + NEGLIGIBLE_STEP * tolerances)
                verdict[is_adrift], running = SINGULAR, running & ~is_adrift
            previous, shares = length, np.minimum(1.0, 4 * shares)

            searching, reach = running & (length < np.inf), self._reach(values, step)
            origin, stuck = values, running
            while searching.any():
                moved = origin + (shares[self._group] * step).clip(*reach)
                trial = np.where(searching[self._group], moved, values)
                trial_residuals = system.residuals(trial)
                correction = factors.solve(-trial_residuals)
                left = self._norm(correction / sizes)
                better = searching & (left < (1 - 1e-4 * shares) * length)
                if better.any():
                    done = better & (left <= NEGLIGIBLE_STEP) & self._within(trial_residuals, tolerances)
                    verdict[done] = SOLVED
                    trial = np.where(done[self._group], (trial + correction).clip(*self.region.box), trial)
                    values = np.where(better[self._group], trial, values)
                    residuals = np.where(better[self._group], trial_residuals, residuals)
                # Within the tolerance, what keeps a full step from helping is rounding.
                stuck, searching = stuck & ~better, searching & ~better & ~small & (shares > SHORTEST_STEP)
                shares[searching] /= np.where(shares[searching] < 0.1, 4, 2)
            verdict[stuck] = np.where(small, SOLVED, DIVERGED)[stuck]
            verdict[running & (slow >= 4)] = SINGULAR
        verdict[verdict == RUNNING] = DIVERGED
        return verdict[self._group], values, residuals

    def factorise(self, entries: Array, sizes: Array) -> SparseLu:
        return SparseLu(sparse.with_values(self.system.pattern, entries), self._order, sizes)

    def is_singular(self, values: Array) -> Array:
        """Per pair: has its group a diagonal block that is not finite here, or singular in any units?

        Each solution gives the units for the next try, which tend to the best ones.
        """
        pattern, ranks = self.system.pattern, self._block_ranks
        entries = np.where(
            ranks[self.entry_rows] == ranks[pattern.indices], self.system.derivatives(values), 0.0
        )
        sizes = np.maximum(np.abs(values), self.region.units)
        factors, suspect = self.factorise(entries, sizes), np.ones(self._groups, dtype=bool)
        magnitudes, mixture = (
            sparse.with_values(pattern, np.abs(entries)),
            scatter(np.arange(ranks.size)) - 0.4,
        )
        for _ in range(3):
            solution = np.abs(factors.solve(mixture * (magnitudes @ sizes)))
            suspect &= ~self._within(solution, MAX_GROWTH * sizes)
            if not suspect.any():
                break
            sizes = np.maximum(solution, sizes)
        return (suspect | self._any(factors.reciprocal_pivots == 0))[self._group]

    @cached_property
    def _block_ranks(self) -> Array:
        pairs = np.arange(self._group.size)
        return BlockOrder.of(self.system.pattern, pairs, pairs).ranks if self._ranks is None else self._ranks

    @cached_property
    def _order(self) -> Array:
        return elimination_order(self.system.pattern, self._block_ranks)

    def _reach(self, values: Array, step: Array) -> Array:
        return _reach(values, step, self.region.bounds, self.region.box, self.region.units)

    def _terms(self, entries: Array, values: Array) -> Array:
        """The size of each row."""
        terms = np.abs(entries * values[self.system.pattern.indices])
        size = sparse.group_sum(self.entry_rows, terms, values.size) + np.abs(self.system.target)
        return np.where(size < np.inf, size, 0.0)

    def _within(self, values: Array, limits: Array) -> Array:
        return ~self._any(~(np.abs(values) <= limits))

    def _any(self, flags: Array) -> Array:
        return sparse.group_any(self._group, flags, self._groups)

    def _norm(self, values: Array) -> Array:
        return np.sqrt(sparse.group_sum(self._group, values * values, self._groups))


def least_squares(
    system: System, values: Array, bounds: Array, max_iterations: int, stays_inside: bool = False
) -> Array:
    """For systems of any shape: the steps are shortest ones, damped as by Levenberg and Marquardt.

    A value close to a bound hardly moves again. Where no root needs one there, the search `stays_inside`.
    """
    residuals, damping, pattern = system.residuals(values), 1e-6, system.pattern
    rows, nearest = sparse.entry_rows(pattern), NearestSteps(pattern)
    for _ in range(max_iterations):
        checkpoint()
        if (np.abs(residuals) <= system.tolerances).all() or damping > 1e8:
            break
        sizes = np.minimum(np.maximum(1.0, np.abs(values)), np.abs(bounds - values).min(axis=0))
        entries = system.derivatives(values) * sizes[pattern.indices]
        weights = 1 / sparse.group_max(rows, np.abs(entries), residuals.size, 1e-8)
        step = sizes * nearest.step(
            entries * weights[rows], -weights * residuals, np.full(values.size, damping)
        )
        reach = 0.9 * (bounds - values) if stays_inside else _reach(values, step, bounds, bounds, 1.0)
        trial = values + np.clip(step, *reach)
        trial_residuals = system.residuals(trial)
        if np.linalg.norm(weights * trial_residuals) < np.linalg.norm(weights * residuals):
            values, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-14)
        else:
            damping *= 10
    return values


def _reach(values: Array, step: Array, bounds: Array, box: Array, units: Array | float) -> Array:
    """How far each value may move down and up. It reaches a bound only if it aims there, or is there."""
    room, near = bounds - values, 1e-8 * units
    is_open = np.isinf(box) | (np.abs(room) <= near) | (np.abs(step - room) <= near)
    return np.where(is_open, box - values, 0.99 * room)


def rough_least_squares(matrix: Csr, right: Array, steps: int = 10) -> Array:
    """A few steps of conjugate gradients on the normal equations, from zero."""
    x, slope = np.zeros(matrix.shape[1]), right @ matrix
    direction, size = slope, slope @ slope
    negligible = 1e-12 * size
    for _ in range(steps):
        if not size > negligible:
            break
        change = matrix @ direction
        length = size / (change @ change)
        x, right = x + length * direction, right - length * change
        slope, before = right @ matrix, size
        size = slope @ slope
        direction = slope + size / before * direction
    return x
