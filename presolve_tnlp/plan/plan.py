"""What the rules decided, in the form that the evaluator and postsolve need."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, Mask
from ..model.limits import Limits
from ..model.probing import Linearity
from ..model.task import Task
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.order import levels
from ..numerics.pivots import dependencies
from .fold import Fold
from .merges import Merge
from .records import Record


@dataclass(frozen=True)
class Definitions:
    """Rows that each define one column through a constant pivot, sorted by level.

    A row needs only the columns of lower levels, so one call of `constraints` settles a level.
    """

    rows: Indices
    columns: Indices
    pivots: Floats
    levels: Indices

    @classmethod
    def of(cls, matrix: Csr, rows: Indices, columns: Indices) -> "Definitions":
        if not rows.size:
            return NO_DEFINITIONS
        level = levels(*dependencies(matrix, rows, columns), rows.size)
        order = np.lexsort((rows, level))
        rows, columns = rows[order], columns[order]
        owner, entries = sparse.expand(matrix.indptr, rows)
        return cls(
            rows, columns, matrix.data[entries[matrix.indices[entries] == columns[owner]]], level[order]
        )

    @property
    def depth(self) -> int:
        return int(self.levels[-1]) + 1 if self.levels.size else 0

    def spans(self) -> list[slice]:
        ends = sparse.pointers(np.bincount(self.levels)).tolist()
        return [slice(ends[level], ends[level + 1]) for level in range(self.depth)]


NO_DEFINITIONS = Definitions(NO_INDICES, NO_INDICES, np.zeros(0), NO_INDICES)


@dataclass(frozen=True)
class LinearRows:
    """`matrix @ (u, copies) + offset` replaces the evaluator's `rows`; further rows of it equal zero.

    The replaced rows are `mix` times the old ones, apart from constants.
    """

    rows: Indices
    matrix: Csr
    offset: Floats
    limits: Floats
    mix: Csr
    copies_of: Indices


@dataclass(frozen=True)
class Plan:
    """x = substitution @ w + shift, where w holds Ipopt's `columns` and the `definitions`' columns.

    All indices are the original ones, rows being extended rows. `pattern` is the Jacobian's in w.
    Under a `fold`, everything else is about the quotient.
    """

    task: Task
    rows: Indices
    columns: Indices
    limits: Limits
    substitution: Csr
    shift: Floats
    start: Floats
    pattern: Csr
    definitions: Definitions
    pivot_rows: Indices
    pivot_columns: Indices
    records: list[Record]
    merges: list[Merge]
    linearity: Linearity
    relied_on: Linearity
    is_nonlinear: Mask
    hessian_nonzeros: Mask
    rewritten: LinearRows | None = None
    fold: Fold | None = None

    @property
    def has_constant_jacobian(self) -> bool:
        return not self.definitions.depth and not np.isnan(self.pattern.data).any()

    @property
    def extended_rows(self) -> Indices:
        """The original extended row behind each extended row of the reduced problem."""
        return np.concatenate([self.rows, self.task.model.m + self.columns])
