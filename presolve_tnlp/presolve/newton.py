"""Damped Newton on many independent square systems at once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import EPSILON, Floats, Indices, Mask
from ..model.limits import LOWER, OUTWARD, UPPER, excess
from ..numerics import sparse
from ..numerics.lu import factorise_transpose
from ..numerics.pivots import scatter
from .ledger import EXACT, LOOSE, TOLERABLE
from .subsystem import Subsystem
from .workspace import Workspace

SOLVED, DIVERGED, SINGULAR, OUT_OF_BOUNDS, RUNNING = range(5)
MAX_HALVINGS = 20
# Growth of a right-hand side under an equilibrated block, beyond which the block is singular.
MAX_GROWTH = 1e10
NEGLIGIBLE_STEP = 1e-13


@dataclass(frozen=True)
class Roots:
    """One entry per row-column pair."""

    verdict: Indices
    values: Floats
    residuals: Floats


class SquareSystems:
    """Pairs of rows and columns. Those of one `group` share a step length and a verdict."""

    def __init__(
        self, work: Workspace, w: Floats, rows: Indices, columns: Indices, group: Indices, block: Indices
    ) -> None:
        system = Subsystem(work, w, rows, columns)
        self._residuals, self._derivatives = system.residuals, system.derivatives
        self._pattern, self._target, self._start = system.pattern, system.target, w[columns]
        self._tolerances = 0.1 * work.task.feasibility_tolerance[rows]
        self._group, self._groups = group, int(group.max()) + 1
        self._entry_rows = sparse.entry_rows(self._pattern)
        self._in_block = block[self._entry_rows] == block[self._pattern.indices]
        self._bounds = work.bounds[:, :, columns]
        # Linear systems call nothing, so they may step outside the bounds on the way.
        self._box = np.where(self._any(system.is_nonlinear)[group], self._bounds[LOOSE], OUTWARD * np.inf)

    def solve(self, max_iterations: int) -> Roots:
        values = self._start
        residuals = self._residuals(values)
        verdict = np.where(self._any(~np.isfinite(residuals)), DIVERGED, RUNNING)
        previous, slow = np.full(self._groups, np.inf), np.zeros(self._groups, dtype=int)
        for _ in range(max_iterations):
            entries = self._derivatives(values)
            verdict[(verdict == RUNNING) & self._any_entry(~np.isfinite(entries))] = DIVERGED
            running = verdict == RUNNING
            if not running.any():
                break
            system = _Equilibrated(self._pattern, self._entry_rows, entries, running[self._group])
            step = system.solve(-residuals)
            length = self._max(np.abs(step) / np.maximum(1.0, np.abs(values)))
            small = ~self._any(np.abs(residuals) > self._tolerance(entries, values))
            # Near a regular root the steps collapse; at a multiple root they only shrink by a ratio.
            slow = np.where(small & (length > 0.3 * previous) & (length < 0.95 * previous), slow + 1, 0)
            verdict[running & (slow >= 4)] = SINGULAR
            done = running & small & (length <= NEGLIGIBLE_STEP)
            verdict[done] = SOLVED
            values = np.where(done[self._group], np.clip(values + step, *self._box), values)
            previous = length
            if not (verdict == RUNNING).any():
                break
            values, residuals, stuck = self._search(
                values, residuals, step, system.row_scale, verdict == RUNNING
            )
            blocked = self._any(excess(values + step, self._box) > 0) & (length < 1e6)
            verdict[stuck] = np.where(small, SOLVED, np.where(blocked, OUT_OF_BOUNDS, DIVERGED))[stuck]
        verdict[verdict == RUNNING] = DIVERGED
        self._judge(verdict, values)
        return Roots(verdict[self._group], self._onto_bounds(values), residuals)

    def _judge(self, verdict: Indices, values: Floats) -> None:
        """A root counts only where it is isolated and inside the bounds."""
        verdict[(verdict == SOLVED) & self._any(excess(values, self._bounds[TOLERABLE]) > 0)] = OUT_OF_BOUNDS
        entries = np.where(self._in_block, self._derivatives(values), 0.0)
        finite = ~self._any_entry(~np.isfinite(entries))
        system = _Equilibrated(self._pattern, self._entry_rows, entries, finite[self._group])
        singular = ~(self._max(system.growth()) <= MAX_GROWTH)
        verdict[singular | (~finite & (verdict == SOLVED))] = SINGULAR

    def _onto_bounds(self, values: Floats) -> Floats:
        """A root that rounding has put just past a bound goes onto it."""
        clipped = np.clip(values, *self._bounds[EXACT])
        return np.where(
            np.abs(clipped - values) <= 4 * EPSILON * np.maximum(1.0, np.abs(values)), clipped, values
        )

    def _search(
        self, values: Floats, residuals: Floats, step: Floats, weights: Floats, searching: Mask
    ) -> tuple[Floats, Floats, Mask]:
        """Halve each group's step until its residual falls. Also returns the groups where it never does."""
        merit = self._sum((weights * residuals) ** 2)
        # Derivatives often blow up on a bound, so a long step stops short of it.
        room = self._bounds[EXACT] - values
        reach = np.where(np.abs(room) > 1e-8, 0.99 * room, self._box - values)
        reach = np.where(np.isinf(self._box) | (np.abs(step - room) <= 1e-8), self._box - values, reach)
        for halving in range(MAX_HALVINGS):
            if not searching.any():
                break
            moving = searching[self._group]
            trial = np.where(moving, values + np.clip(step / 2**halving, reach[LOWER], reach[UPPER]), values)
            trial_residuals = self._residuals(trial)
            better = searching & (
                self._sum((weights * trial_residuals) ** 2) < (1 - 1e-4 / 2**halving) * merit
            )
            values = np.where(better[self._group], trial, values)
            residuals = np.where(better[self._group], trial_residuals, residuals)
            searching = searching & ~better
        return values, residuals, searching

    def _tolerance(self, entries: Floats, values: Floats) -> Floats:
        terms = np.abs(entries * values[self._pattern.indices])
        size = sparse.group_sum(self._entry_rows, terms, values.size) + np.abs(self._target)
        return np.maximum(self._tolerances, 4 * EPSILON * size)

    def _any(self, flags: Mask) -> Mask:
        return sparse.group_any(self._group, flags, self._groups)

    def _any_entry(self, flags: Mask) -> Mask:
        return sparse.group_any(self._group[self._entry_rows], flags, self._groups)

    def _max(self, values: Floats) -> Floats:
        return sparse.group_max(self._group, values, self._groups)

    def _sum(self, values: Floats) -> Floats:
        return sparse.group_sum(self._group, values, self._groups)


class _Equilibrated:
    """A sparse LU that survives singular parts: they show as huge solutions. Inactive rows solve to 0."""

    def __init__(self, pattern: csr_array, entry_rows: Indices, entries: Floats, active: Mask) -> None:
        size, columns = active.size, pattern.indices
        self._active = active
        values = np.where(active[entry_rows], entries, 0.0)
        self.row_scale = _reciprocal(sparse.group_max(entry_rows, np.abs(values), size))
        values *= self.row_scale[entry_rows]
        self._column_scale = _reciprocal(sparse.group_max(columns, np.abs(values), size))
        values *= self._column_scale[columns]
        # Each row is matched to the column of the same number, so the diagonal is in the pattern.
        diagonal = np.flatnonzero(entry_rows == columns)
        for nudge in (~active, 1e-15 * (1 + 8 * scatter(np.arange(size)))):
            values[diagonal] += nudge
            self._matrix = sparse.with_values(pattern, values)
            self._lu = factorise_transpose(self._matrix)
            if self._lu is not None:
                return

    def solve(self, right: Floats) -> Floats:
        """Refined once, so that a root such as 0 comes out exactly."""
        right = np.where(self._active, self.row_scale * right, 0.0)
        first = self._solve(right)
        return self._column_scale * (first + self._solve(right - self._matrix @ first))

    def growth(self) -> Floats:
        return np.abs(self._solve(np.random.default_rng(0).uniform(-1.0, 1.0, self._active.size)))

    def _solve(self, right: Floats) -> Floats:
        if self._lu is None:
            return np.where(self._active, np.inf, 0.0)
        return self._lu.solve(np.where(self._active, right, 0.0), trans="T")


def _reciprocal(sizes: Floats) -> Floats:
    """Powers of two, so that scaling rounds nothing."""
    return np.ldexp(1.0, -np.frexp(np.where(sizes > 1e-300, sizes, 1.0))[1])
