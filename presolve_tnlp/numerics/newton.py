"""Damped Newton: on many independent square systems at once, and in the least-squares sense."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import sparse
from .clock import checkpoint
from .csr import Csr
from .lu import Equilibrated, nearest_step
from .sparse import Array

SOLVED, DIVERGED, SINGULAR, OUT_OF_BOUNDS, RUNNING = range(5)
MAX_HALVINGS = 20
# Growth of a right-hand side under an equilibrated block, beyond which the block is singular.
MAX_GROWTH = 1e10
NEGLIGIBLE_STEP = 1e-13
_ROUNDING = 4 * np.finfo(float).eps
_NO_BOUNDS = np.array([[-np.inf], [np.inf]])


@dataclass(frozen=True)
class System:
    """`derivatives` gives the values on `pattern`. Both functions return NaN where they cannot evaluate."""

    residuals: Callable[[Array], Array]
    derivatives: Callable[[Array], Array]
    pattern: Csr
    target: Array
    tolerances: Array


class Newton:
    """Row k of the system is matched to column k. Pairs of one `group` share a step length and a verdict.

    Iterates stay in `box`, and long steps stop short of the `bounds`, where derivatives often blow up.
    """

    def __init__(
        self, system: System, group: Array | None = None, bounds: Array = _NO_BOUNDS, box: Array = _NO_BOUNDS
    ) -> None:
        self._system, self._bounds, self._box = system, bounds, box
        self._group = np.zeros(system.target.size, np.intp) if group is None else group
        self._groups = int(self._group.max(initial=0)) + 1
        self._entry_rows = sparse.entry_rows(system.pattern)

    def solve(
        self, values: Array, max_iterations: int, old_factors: Callable[[Array], Array] | None = None
    ) -> tuple[Array, Array, Array]:
        """Per pair: the verdict, the value and the residual. `old_factors` serve while they converge fast."""
        system, residuals = self._system, self._system.residuals(values)
        while old_factors:
            if (np.abs(residuals) <= 0.01 * system.tolerances).all():
                return np.full(values.size, SOLVED), values, residuals
            trial = values + old_factors(-residuals)
            trial_residuals = system.residuals(trial)
            if not np.abs(trial_residuals).max() < 0.2 * np.abs(residuals).max():
                break
            values, residuals = trial, trial_residuals

        verdict = np.where(self._any(~np.isfinite(residuals)), DIVERGED, RUNNING)
        previous, slow = np.full(self._groups, np.inf), np.zeros(self._groups, dtype=int)
        for _ in range(max_iterations):
            checkpoint()
            if not (verdict == RUNNING).any():
                break
            entries = system.derivatives(values)
            verdict[(verdict == RUNNING) & self._any_entry(~np.isfinite(entries))] = DIVERGED
            running = verdict == RUNNING
            factors = Equilibrated(system.pattern, entries, running[self._group])
            step = factors.solve(-residuals)
            length = self._max(np.abs(step) / np.maximum(1.0, np.abs(values)))
            small = ~self._any(np.abs(residuals) > self._tolerance(entries, values))
            # Near a regular root the steps collapse; at a multiple root they only shrink by a ratio.
            slow = np.where(small & (length > 0.3 * previous) & (length < 0.95 * previous), slow + 1, 0)
            verdict[running & (slow >= 4)] = SINGULAR
            done = running & small & (length <= NEGLIGIBLE_STEP)
            verdict[done] = SOLVED
            values = np.where(done[self._group], np.clip(values + step, *self._box), values)
            previous = length
            values, residuals, stuck = self._search(
                values, residuals, step, factors.row_scale, verdict == RUNNING, small
            )
            blocked = self._any(np.clip(values + step, *self._box) != values + step) & (length < 1e6)
            verdict[stuck] = np.where(small, SOLVED, np.where(blocked, OUT_OF_BOUNDS, DIVERGED))[stuck]
        verdict[verdict == RUNNING] = DIVERGED
        return verdict[self._group], values, residuals

    def is_singular(self, values: Array, block: Array) -> Array:
        """Per pair: has its group a diagonal `block` that is singular, or not finite, at these values?"""
        pattern = self._system.pattern
        entries = np.where(
            block[self._entry_rows] == block[pattern.indices], self._system.derivatives(values), 0
        )
        finite = ~self._any_entry(~np.isfinite(entries))
        growth = self._max(Equilibrated(pattern, entries, finite[self._group]).growth())
        return ~(finite & (growth <= MAX_GROWTH))[self._group]

    def _search(
        self, values: Array, residuals: Array, step: Array, weights: Array, searching: Array, small: Array
    ) -> tuple[Array, Array, Array]:
        """Halve each group's step until its residual falls. Also returns the groups where it never does."""
        merit, reach = self._sum((weights * residuals) ** 2), _reach(values, step, self._bounds, self._box)
        stuck = searching.copy()
        for halving in range(MAX_HALVINGS):
            if not searching.any():
                break
            trial = np.where(searching[self._group], values + np.clip(step / 2**halving, *reach), values)
            trial_residuals = self._system.residuals(trial)
            better = searching & (
                self._sum((weights * trial_residuals) ** 2) < (1 - 1e-4 / 2**halving) * merit
            )
            values = np.where(better[self._group], trial, values)
            residuals = np.where(better[self._group], trial_residuals, residuals)
            # Within the tolerance, what keeps a full step from helping is rounding.
            stuck, searching = stuck & ~better, searching & ~better & ~small
        return values, residuals, stuck

    def _tolerance(self, entries: Array, values: Array) -> Array:
        terms = np.abs(entries * values[self._system.pattern.indices])
        size = sparse.group_sum(self._entry_rows, terms, values.size) + np.abs(self._system.target)
        return np.maximum(self._system.tolerances, _ROUNDING * size)

    def _any(self, flags: Array) -> Array:
        return sparse.group_any(self._group, flags, self._groups)

    def _any_entry(self, flags: Array) -> Array:
        return sparse.group_any(self._group[self._entry_rows], flags, self._groups)

    def _max(self, values: Array) -> Array:
        return sparse.group_max(self._group, values, self._groups)

    def _sum(self, values: Array) -> Array:
        return sparse.group_sum(self._group, values, self._groups)


def least_squares(
    system: System, values: Array, bounds: Array, max_iterations: int, stays_inside: bool = False
) -> Array:
    """For systems of any shape: the steps are shortest ones, damped as by Levenberg and Marquardt.

    A value close to a bound hardly moves again. Where no root needs one there, the search `stays_inside`.
    """
    residuals, damping, pattern = system.residuals(values), 1e-6, system.pattern
    rows = sparse.entry_rows(pattern)
    for _ in range(max_iterations):
        checkpoint()
        if (np.abs(residuals) <= system.tolerances).all() or damping > 1e8:
            break
        sizes = np.minimum(np.maximum(1.0, np.abs(values)), np.abs(bounds - values).min(axis=0))
        entries = system.derivatives(values) * sizes[pattern.indices]
        weights = 1 / sparse.group_max(rows, np.abs(entries), residuals.size, 1e-8)
        step = sizes * nearest_step(
            sparse.with_values(pattern, entries * weights[rows]), -weights * residuals, damping
        )
        reach = 0.9 * (bounds - values) if stays_inside else _reach(values, step, bounds, bounds)
        trial = values + np.clip(step, *reach)
        trial_residuals = system.residuals(trial)
        if np.linalg.norm(weights * trial_residuals) < np.linalg.norm(weights * residuals):
            values, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-14)
        else:
            damping *= 10
    return values


def _reach(values: Array, step: Array, bounds: Array, box: Array) -> Array:
    """How far each value may move down and up. It reaches a bound only if it aims there, or is there."""
    room = bounds - values
    is_open = np.isinf(box) | (np.abs(room) <= 1e-8) | (np.abs(step - room) <= 1e-8)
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
