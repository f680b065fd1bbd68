"""Skipping the search for reductions where it would find what it found in the last call.

Probing, blocks and definitions are worked out for every call, and all numbers come from that call
alone. Only the order of the rules and the choice of linear pivots are carried over, and only between
workspaces that agree in everything that those choices depend on.
"""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats
from ..numerics import sparse
from ..numerics.csr import Csr
from ..plan.registry import RULES, Tier
from .reductions import Reduction
from .schedule import Schedule
from .workspace import Contradiction, Unbounded, Workspace


@dataclass(frozen=True)
class Snapshot:
    """A workspace as the rules see it: what structural rules read, and the numbers that the others add."""

    structure: bytes
    matrix: Csr
    numbers: Floats

    @classmethod
    def of(cls, work: Workspace) -> "Snapshot":
        matrix, task = work.matrix, work.task
        equations = sparse.keep_rows(matrix, work.is_linear & work.is_equality)
        parts = (
            work.live_rows, work.live_columns, np.isfinite(work.limits[0]), work.is_equality, work.is_linear,
            matrix.indptr, matrix.indices, np.isnan(matrix.data), np.isnan(work.cost), equations.data,
            work.curvature, work.own_row, task.units, np.array(task.uses_hessian),
        )  # fmt: skip
        numbers = np.concatenate([work.limits[:2].ravel(), work.offset, work.cost, matrix.data])
        return cls(b"".join(part.tobytes() for part in parts), matrix, numbers)

    def has_numbers_of(self, other: "Snapshot") -> bool:
        """Offsets come from other probe points each time, so they agree only to their rounding."""
        return np.allclose(self.numbers, other.numbers, rtol=1e-13, atol=1e-13, equal_nan=True)


@dataclass(frozen=True)
class Trace:
    """A search from `before` to `after`: the rules that found something, and the pivots of aggregation."""

    before: Snapshot
    steps: list[tuple[str, list[Reduction] | None]]
    outlines: list[int]
    after: Snapshot

    @classmethod
    def of_search(cls, schedule: Schedule, before: Snapshot) -> "Trace":
        earlier = len(schedule.history)
        schedule.search()
        runs = schedule.history[earlier:]
        steps = [(name, found if name == "aggregation" else None) for name, found, _ in runs]
        after = Snapshot.of(schedule.work) if runs else before
        return cls(before, steps, [outline for *_, outline in runs], after)

    @property
    def is_structural(self) -> bool:
        return all(RULES[name].structural for name, _ in self.steps)

    def may_serve(self, now: Snapshot) -> bool:
        return now.structure == self.before.structure and (
            self.is_structural or now.has_numbers_of(self.before)
        )

    def replay(self, schedule: Schedule) -> bool:
        """False, and a spoilt workspace, unless it ends where a new search would."""
        try:
            for (name, reductions), outline in zip(self.steps, self.outlines, strict=True):
                schedule.run(name, reductions)
                if schedule.outline() != outline:
                    return False
            now = Snapshot.of(schedule.work)
            if now.structure != self.after.structure:
                return False
            # New numbers can give work to a rule that had none.
            is_same = sparse.are_equal(now.matrix, self.after.matrix)
            names = schedule.names(Tier.CHEAP, Tier.MEDIUM, Tier.DEAR, Tier.ONCE)
            return not any(schedule.run(name) for name in names if not (RULES[name].structural and is_same))
        except (Contradiction, Unbounded):
            return False
