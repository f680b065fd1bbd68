"""The problem as the rules see it. They only read; `reductions.py` makes every change."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, Mask, mask_of
from ..model.limits import LOWER, OUTWARD, UPPER, push_inside
from ..model.probing import Linearity, Prober
from ..model.task import Task
from ..numerics import sparse
from ..numerics.activity import Activity
from ..numerics.csr import Csr
from ..plan.merges import Merge, unmerge
from ..plan.options import PresolveOptions, named_controls
from ..plan.plan import NO_DEFINITIONS
from ..plan.records import Record
from ..plan.report import Report, timed
from ..plan.setbacks import Caution

if TYPE_CHECKING:
    from .initialiser import Initialiser

# Layers of `Workspace.limits`: as declared, as Ipopt relaxes them, and with its tolerance on top.
EXACT, LOOSE, TOLERABLE = 0, 1, 2
LARGE = 500


class Contradiction(Exception):
    """The reduced problem has no feasible point. That need not be true of the original.

    The given weights on limits form a dual ray: they cancel every column and leave 0 < 0.
    """

    def __init__(self, work: "Workspace", sides: Any, rows: Any, weights: Any) -> None:
        super().__init__("the limits contradict each other")
        self.ray = np.zeros((2, work.m + work.n))
        np.add.at(self.ray, (sides, rows), weights)


class Unbounded(Exception):
    """Nothing stops a linear column from improving the objective for ever."""

    def __init__(self, work: "Workspace", column: int) -> None:
        super().__init__("the objective has no limit")
        self.direction = -np.sign(work.cost[column]) * work.substitution[:, [column]].toarray().ravel()


class Workspace:
    """The original problem restricted to x = substitution @ w + shift, w being the live columns.

    Indices never change: removed rows and columns are just empty. Rows are extended rows, so the
    bounds of variable j are row m + j; that row comes alive when j is eliminated and its bounds
    cannot move to another variable. `matrix` and `cost` hold constant derivatives as numbers and
    varying ones as NaN. A linear row equals `matrix @ w + offset`; others have a NaN offset.
    `limits` is indexed [layer, side, extended row].
    """

    matrix: Csr
    offset: Floats
    cost: Floats
    is_nonlinear: Mask
    linearity: Linearity

    def __init__(
        self,
        task: Task,
        options: PresolveOptions,
        caution: Caution,
        report: Report,
        initialiser: "Initialiser | None" = None,
    ) -> None:
        self.task, self.m, self.n = task, task.model.m, task.model.n
        self.options, self.caution, self.report, self.initialiser = options, caution, report, initialiser
        model, m, n = task.model, self.m, self.n
        self.limits = np.array([task.limits.exact, task.limits.loose, task.limits.loose])
        self.records: list[Record] = []
        self.start, self.start_trust = np.clip(task.x0, *task.bounds), 2.0 * task.start_is_chosen
        self.user_rows = np.arange(m + n) < m
        self.live_rows = self.user_rows.copy()
        self.live_columns = np.ones(n, dtype=bool)
        self.kept_rows = mask_of(np.array(options.keep_constraints, dtype=int), m + n)
        self.kept_rows[:m] |= caution.opaque_rows
        self.kept_columns = mask_of(np.array(options.keep_variables, dtype=int), n) | caution.kept_columns
        if (controls := named_controls(options, task.fixed)) is not None:
            self.kept_columns |= controls
        # Square systems whose multipliers the adjoint solve recovers, as (rows, columns).
        self.pivots: list[tuple[Indices, Indices]] = []
        # Per column, the one row that may define it, or -1 if any may.
        self.own_row = np.full(n, -1)
        self.definitions = NO_DEFINITIONS
        self.merges: list[Merge] = []
        self.chose_a_root = False
        self.block_rejections = np.full(n, "", dtype=object)
        self.removed_by = np.full(n, "", dtype=object)
        self.relied_on = Linearity(np.full(model.entry_rows.size, np.nan), np.zeros(0), np.full(n, np.nan))
        self._linear_columns: tuple[Csr, Mask] | None = None
        self._gains: tuple[Csr, Floats] | None = None

        self.substitution = sparse.from_sorted(np.arange(n), np.arange(n), np.ones(n), (n, n))
        self.shift = np.zeros(n)
        self.prober = Prober(task)
        self.first_pinned = task.fixed & ~self.kept_columns & options.uses("fixed_columns")
        self._probe(self.first_pinned, task.start)
        self._looked_at = self.first_pinned
        self.limits[TOLERABLE] += 0.5 * OUTWARD * task.feasibility_tolerance
        self.start_trust += self.is_nonlinear
        self.row_size = self._largest_coefficients()
        with timed(report, "probing"):
            self.hessian_nonzeros = self._find_hessian_nonzeros()
        self.curvature = self._count_curvature()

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

    @property
    def is_linear(self) -> Mask:
        return ~np.isnan(self.offset)

    @cached_property
    def may_be_nonlinear(self) -> Mask:
        """Whatever probing says."""
        known = self.task.known_linear_rows(self.options.linear_constraints)
        return np.append(~known, np.zeros(self.n, dtype=bool))

    @property
    def starts_at_a_root(self) -> bool:
        return bool(np.isinf(self.start_trust[self.live_columns]).any())

    @property
    def is_large_nlp(self) -> bool:
        """There the linear rules seldom find much, so they get less time."""
        return self.n > LARGE and not self.is_linear[self.live_rows].all()

    @property
    def removable_rows(self) -> Mask:
        return self.live_rows & ~self.kept_rows

    @property
    def removable_columns(self) -> Mask:
        return self.live_columns & ~self.kept_columns

    @property
    def linear_columns(self) -> Mask:
        """The removable columns with a constant derivative everywhere. Column rules see only these."""
        if self._linear_columns is None or self._linear_columns[0] is not self.matrix:
            linear = ~np.isnan(self.cost) & self.caution.column_rules
            linear[self.matrix.indices[np.isnan(self.matrix.data)]] = False
            self._linear_columns = self.matrix, linear
        return self._linear_columns[1] & self.removable_columns

    @property
    def bounded_linear_rows(self) -> Mask:
        """The linear rows with at most one free variable: no others have anything to say about bounds."""
        free = sparse.pointers(~self.is_bounded[self.matrix.indices])[self.matrix.indptr]
        return self.is_linear & (sparse.row_counts(self.matrix) > 0) & (np.diff(free) <= 1)

    @property
    def gains(self) -> Floats:
        """The length of the move in x per unit of each column: as it is, and in the task's `units`."""
        if self._gains is None or self._gains[0] is not self.substitution:
            matrix, units = self.substitution, self.task.units
            in_units = matrix.data * units[matrix.indices] / units.repeat(sparse.row_counts(matrix))
            squares = [sparse.group_sum(matrix.indices, part**2, self.n) for part in (matrix.data, in_units)]
            self._gains = matrix, np.sqrt(squares)
        return self._gains[1]

    def activity(self, among: Mask) -> tuple[Indices, Activity]:
        rows = np.flatnonzero(among)
        return rows, Activity(sparse.take_rows(self.matrix, rows), self.bounds[EXACT])

    def all_pivots(self) -> tuple[Indices, Indices]:
        rows, columns = zip((NO_INDICES, NO_INDICES), *self.pivots, strict=True)
        return np.concatenate(rows), np.concatenate(columns)

    def lift(self, w: Floats) -> Floats:
        return unmerge(self.merges, self.substitution @ w + self.shift)

    def interior_start(self) -> Floats:
        """The user's start inside the current bounds. Roots found earlier stay where they are."""
        pushed = push_inside(self.start, self.bounds[EXACT], self.task.settings)
        return np.where(np.isinf(self.start_trust), self.start, pushed)

    def look_again(self) -> None:
        """Probe anew if a nonlinear variable has become constant: x*y is linear once x is known."""
        pinned = sparse.row_counts(self.substitution) == 0
        newly, self._looked_at = pinned & self.is_nonlinear & ~self._looked_at, pinned
        if not newly.any():
            return
        # With a constant derivative in all the rows that are left, it affects no other derivative there.
        in_live_rows = self.live_rows[self.task.model.entry_rows]
        entries = self.task.model.entry_columns[np.isnan(self.linearity.jacobian) & in_live_rows]
        if not (newly[entries].any() or np.isnan(self.linearity.gradient[newly]).any()):
            return
        self._probe(pinned, self.shift)
        self.offset = self.offset + self.matrix @ self.shift
        self.matrix = sparse.multiply(self.matrix, self.substitution)
        self.cost = transformed_cost(self.cost, self.substitution)

    def _probe(self, pinned: Mask, values: Floats) -> None:
        """Set `matrix`, `offset` and `cost` in the original variables."""
        model = self.task.model
        with timed(self.report, "probing"):
            self.linearity = self.prober.linearity(pinned, values, self.caution.opaque_rows)
            jacobian = model.extended_jacobian(self.linearity.jacobian)
            is_live = np.repeat(self.live_rows, sparse.row_counts(jacobian))
            self.matrix = sparse.keep_entries(jacobian, is_live & (jacobian.data != 0))
            self.offset = np.concatenate([self.linearity.offset, np.zeros(self.n)])
            self.cost = self.task.settings.sense * self.linearity.gradient
            self.is_nonlinear = np.isnan(self.cost)
            self.is_nonlinear[model.entry_columns[np.isnan(self.linearity.jacobian)]] = True

    def _largest_coefficients(self) -> Floats:
        rows, sizes = sparse.entry_rows(self.matrix), np.abs(self.matrix.data)
        return sparse.group_max(rows, sizes, self.m + self.n, skips_nan=True)

    def _find_hessian_nonzeros(self) -> Mask:
        model = self.task.model
        declared = model.hessianstructure()[0].size
        if not self.task.uses_hessian:
            return np.zeros(declared, dtype=bool)
        if declared >= self.n * (self.n + 1) // 2 and self.n > 20 and self.caution.sparse_hessian:
            return self.prober.hessian_nonzeros()
        return np.ones(declared, dtype=bool)

    def _count_curvature(self) -> Floats:
        """Per column, the Hessian's diagonal and off-diagonal entries; an estimate after substitution."""
        rows, columns = (part[self.hessian_nonzeros] for part in self.task.model.hessianstructure())
        diagonal = rows == columns
        ends = np.concatenate([rows[~diagonal], columns[~diagonal]])
        return np.array([mask_of(rows[diagonal], self.n), np.bincount(ends, minlength=self.n)], dtype=float)


def bound_rows(work: Workspace, columns: Indices) -> Csr:
    """The extended rows that stand for the bounds of the ascending `columns`."""
    return sparse.from_sorted(work.m + columns, columns, np.ones(columns.size), work.matrix.shape)


def spread(curvature: Floats, transform: Csr) -> Floats:
    """Hand the Hessian counts of eliminated columns to the columns that define them."""
    handed = curvature.repeat(sparse.row_counts(transform), axis=1)
    return np.array([sparse.group_sum(transform.indices, kind, transform.shape[1]) for kind in handed])


def transformed_cost(cost: Floats, transform: Csr) -> Floats:
    terms = np.repeat(cost, sparse.row_counts(transform)) * transform.data
    total = sparse.group_sum(transform.indices, terms, cost.size)
    total[
        np.abs(total) < sparse.CANCELLED * sparse.group_sum(transform.indices, np.abs(terms), cost.size)
    ] = 0.0
    return total
