"""A block that Newton's method could not finish: as the stages see it, and as the user does."""

from typing import NamedTuple

import numpy as np

from ..initialisation.block import Block
from ..initialisation.kindred import are_alike, kindred_starts
from ..model.arrays import Floats, Indices, Mask
from ..model.errors import try_at
from ..model.point import Linearisation
from ..numerics import sparse
from ..numerics.newton import Region, System
from ..plan.explanation import Explanation, counted
from .subsystem import Subsystem
from .workspace import EXACT, Workspace

MAX_LINES = 5
# Iterates only approach a bound. Within this share of the way from the start, one is there.
AT_A_BOUND = 1e-4


class HardBlock(NamedTuple):
    """`w` has its start, and the roots of the columns that `are_solved`."""

    work: Workspace
    w: Floats
    are_solved: Mask
    rows: Indices
    columns: Indices
    region: Region

    def for_the_stages(self) -> Block:
        def part(rows: Indices, columns: Indices, values: Floats) -> System:
            return Subsystem(self.work, self._with(values), self.rows[rows], self.columns[columns]).to_within(
                0.1
            )

        return Block(part, self.region, self.w[self.columns])

    def kindred_starts(self) -> list[Floats]:
        work = self.work
        values = np.where(work.live_columns, self.w, work.shift)
        return kindred_starts(work.task.x0, work.bounds[EXACT], values, self.are_solved, self.columns)

    def start_like(self, earlier: Indices) -> Floats | None:
        """The root of an earlier block, if this one repeats it, as a time step or a finite element does."""
        defaults, start = self.work.task.x0, np.empty(self.columns.size)
        if not (
            self.are_solved[earlier].all() and are_alike(defaults[np.sort(self.columns)], defaults[earlier])
        ):
            return None
        start[np.argsort(self.columns)] = self.w[earlier]
        return start.clip(*self.region.box)

    def users_point(self, values: Floats) -> Linearisation | None:
        """With the earlier blocks solved. None if there are none."""
        task = self.work.task
        if not (self.are_solved & ~task.fixed).any():
            return None
        x = self.work.lift(self._with(values)).clip(*task.limits.loose[:, task.model.m :])
        return try_at(Linearisation.at, task.users.model, task.users_x(x))

    def explained(self, values: Floats, verdict: str) -> Explanation:
        """The rows that miss most come first, and so do the variables at their bounds."""
        (rows, missed), (columns, held) = self._missed_rows(values), self._held_columns(values)
        template = f"{verdict} the block of {counted(rows.size, 'equation')}, {{rows}}, in {{variables}}."
        return Explanation.of(
            self.work.task.model, rows.tolist(), columns.tolist(), False, template, missed + held
        )

    def _missed_rows(self, values: Floats) -> tuple[Indices, list[str]]:
        task, system = self.work.task, Subsystem(self.work, self.w, self.rows, self.columns)
        misses = np.abs(system.residuals(values))
        terms = np.abs(np.nan_to_num(system.derivatives(values)) * values[system.pattern.indices])
        sizes = sparse.group_sum(sparse.entry_rows(system.pattern), terms, misses.size) + np.abs(
            system.target
        )
        is_missed = ~(misses <= task.feasibility_tolerance[self.rows])
        order = np.argsort(-np.nan_to_num(misses / (misses + sizes), nan=2.0) * is_missed, kind="stable")
        worst = order[: min(MAX_LINES, is_missed.sum())]
        lines = [
            f"{task.model.names.row(row)} "
            + (f"is violated by {miss:.6g}" if miss < np.inf else "has no value")
            for row, miss in zip(
                self.rows[worst].tolist(), (misses / task.factors[self.rows])[worst], strict=True
            )
        ]
        return self.rows[order], lines

    def _held_columns(self, values: Floats) -> tuple[Indices, list[str]]:
        work, bounds, lines = self.work, self.region.bounds, []
        room = np.array([values - bounds[0], bounds[1] - values])
        near = AT_A_BOUND * np.maximum(np.abs(bounds - self.w[self.columns]), self.region.units)
        is_held = np.isfinite(bounds) & (room <= near)
        for side, k in np.argwhere(is_held)[:MAX_LINES]:
            name, factor = (
                work.task.model.names.variable(self.columns[k]),
                work.task.factors[work.m + self.columns[k]],
            )
            state = f"would be {values[k] / factor:.6g}, past" if room[side, k] < -near[side, k] else "is at"
            lines.append(
                f"{name} {state} its {('lower', 'upper')[side]} bound, {bounds[side, k] / factor:.8g}"
            )
        if is_held.sum() > MAX_LINES:
            lines.append(f"and so on for {counted(is_held.sum() - MAX_LINES, 'more variable')}")
        return self.columns[np.argsort(~is_held.any(axis=0), kind="stable")], lines

    def _with(self, values: Floats) -> Floats:
        w = self.w.copy()
        w[self.columns] = values
        return w
