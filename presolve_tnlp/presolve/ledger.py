"""The part of the workspace that depends on the numbers of one solve: limits, starts and records."""

from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Floats, Indices, Mask
from ..model.limits import LOWER, OUTWARD, UPPER
from ..model.task import Task
from ..numerics import sparse
from ..plan.duals import Duals

# Layers of `Ledger.limits`: as declared, as Ipopt relaxes them, and with its tolerance on top.
EXACT, LOOSE, TOLERABLE = 0, 1, 2


class Record(Protocol):
    """What a rule leaves behind to carry multipliers across its reduction."""

    def undo(self, duals: Duals) -> None:
        """Turn multipliers of the problem after the reduction into those before it."""

    def redo(self, sides: Floats) -> None:
        """The other way, for warm starts."""


class Ledger:
    """`limits` is indexed [layer, side, extended row]."""

    def __init__(self, task: Task) -> None:
        self.task, self.m, self.n = task, task.model.m, task.model.n
        tolerable = task.limits.loose + 0.5 * OUTWARD * task.feasibility_tolerance
        self.limits = np.array([task.limits.exact, task.limits.loose, tolerable])
        self.records: list[Record] = []
        self.start = np.clip(task.x0, *task.bounds)
        self.start_trust = 2.0 * task.start_is_chosen

    @property
    def bounds(self) -> Floats:
        """The current variable bounds, indexed [layer, side, column]."""
        return self.limits[:, :, self.m :]

    @property
    def is_equality(self) -> Mask:
        return self.limits[EXACT, LOWER] == self.limits[EXACT, UPPER]

    @property
    def is_bounded(self) -> Mask:
        return (self.bounds[EXACT, LOWER] > -np.inf) | (self.bounds[EXACT, UPPER] < np.inf)

    def hand_over_starts(self, columns: Indices, transform: csr_array, step: Floats) -> None:
        """Of variables tied to each other, the one with the most credible start sets the common start."""
        columns = columns[sparse.row_counts(transform)[columns] == 1]
        entries = transform.indptr[columns]
        survivors = transform.indices[entries]
        offered = (self.start[columns] - step[columns]) / transform.data[entries]
        trust = self.start_trust[columns]
        best = sparse.group_argmin(survivors, -trust, self.n)
        best = best[trust[best] > self.start_trust[survivors[best]]]
        self.start[survivors[best]], self.start_trust[survivors[best]] = offered[best], trust[best]


class Contradiction(Exception):
    """The reduced problem has no feasible point. That need not be true of the original.

    The given weights on limits form a dual ray: they cancel every column and leave 0 < 0.
    """

    def __init__(self, ledger: Ledger, sides: Any, rows: Any, weights: Any) -> None:
        super().__init__("the limits contradict each other")
        self.ray = np.zeros((2, ledger.m + ledger.n))
        np.add.at(self.ray, (sides, rows), weights)
