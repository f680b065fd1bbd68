"""New numbers for an old plan: the constants, the moved limits and the pivots of the definitions."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..model.arrays import EPSILON, Floats, Indices, Mask, largest, mask_of
from ..model.errors import attempt
from ..model.limits import LOWER, Limits
from ..model.task import Task
from ..nlp.evaluator import Evaluator
from ..numerics import sparse
from ..numerics.lu import factorise_transpose
from ..numerics.pivots import scatter
from ..plan.plan import Plan
from .ledger import EXACT, LOOSE, Contradiction, Ledger
from .moved_limits import MovedLimits, move_limits
from .rules.columns.fixed import FixedAtBound
from .rules.rows.empty import check_constant_rows

MAX_ITERATIONS = 10
SAME_COEFFICIENT = 1e-12
# Lenient, because one system spans all blocks and all units.
MAX_GROWTH = 1e12
MAX_PIVOT_LOSS = 1e-3


class Stale(Exception):
    """The plan does not fit the new numbers. `entries` are coefficients that it needs unchanged."""

    def __init__(self, entries: Mask | None = None) -> None:
        super().__init__("the plan must be made anew")
        self.entries = entries


class Refresher:
    """The history of a plan made by structural rules, flattened to its outcome.

    Every constant and linear definition follows from one square system of original equalities,
    and every moved limit goes straight to the row or variable where it ended up.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        plan = evaluator.plan
        model = plan.task.model
        size = model.m + model.n
        target, slope = np.arange(size), np.ones(size)
        for record in reversed(plan.records):
            if isinstance(record, MovedLimits):
                target[record.sources], slope[record.sources] = (
                    target[record.targets],
                    record.slopes * slope[record.targets],
                )

        is_equality = plan.task.limits.is_equality
        holder = np.arange(size)
        holder[target[is_equality]] = np.flatnonzero(is_equality)
        fixed = [record.columns for record in plan.records if isinstance(record, FixedAtBound)]
        linear = slice(plan.pivot_rows.size - plan.definitions.rows.size)
        rows = np.concatenate([plan.pivot_rows[linear], *(model.m + columns for columns in fixed)])
        self._rows = np.where(is_equality[rows], rows, holder[rows])
        self._columns = np.concatenate([plan.pivot_columns[linear], *fixed])
        if not (is_equality[self._rows].all() and is_equality[plan.definitions.rows].all()):
            raise Stale

        in_w = np.concatenate([plan.extended_rows, plan.definitions.rows, model.m + plan.definitions.columns])
        survives = mask_of(in_w, size)[target]
        self._sources = np.flatnonzero(survives & (target != np.arange(size)))
        self._targets, self._slopes = target[self._sources], slope[self._sources]
        is_surplus = mask_of(plan.surplus_rows, size)[target]
        self._constant_rows = np.flatnonzero(~survives & ~is_surplus & plan.task.limits.is_bounded)

        self._is_moving = sparse.row_counts(plan.substitution) > 0
        self._eliminated = np.flatnonzero(
            ~mask_of(np.append(plan.columns, plan.definitions.columns), model.n)
        )
        self._may_change = mask_of(in_w, size)[model.entry_rows] & (plan.linearity.jacobian != 0)
        self._may_change &= ~mask_of(self._targets, size)[model.entry_rows]
        self._system = _SquareSystem(plan, self._rows, self._columns)

    def refresh(self, task: Task) -> Evaluator:
        old, ledger = self._evaluator.plan, Ledger(task)
        w = np.where(task.fixed, ledger.start, task.start)
        # From the same start the old roots are the best guess; another start may mean other roots.
        is_resumed = self._is_moving | (~task.fixed & (task.x0 == old.task.x0))
        x, values, entries = self._system.solve(
            task, np.where(is_resumed, old.substitution @ w + old.shift, w)
        )
        shift = x - old.substitution @ x

        assumed = old.linearity.jacobian
        changed = np.abs(entries - assumed) > SAME_COEFFICIENT * np.abs(assumed) + 1e-15
        changed &= self._is_moving[task.model.entry_columns]
        if (changed & ~self._may_change).any():
            raise Stale(changed & ~self._may_change)
        pivots = self._evaluator.pivots_from(entries) if changed.any() else old.definitions.pivots
        if not (np.abs(pivots) >= MAX_PIVOT_LOSS * np.abs(old.definitions.pivots)).all():
            raise Stale
        try:
            check_constant_rows(ledger, self._constant_rows, values[self._constant_rows])
            intercepts = values[self._sources] - self._slopes * values[self._targets]
            move_limits(ledger, self._sources, self._targets, self._slopes, intercepts)
        except Contradiction:
            raise Stale from None
        ledger.start_trust += old.is_nonlinear
        ledger.hand_over_starts(self._eliminated, old.substitution, shift)

        plan = replace(
            old,
            task=task,
            limits=Limits(ledger.limits[EXACT], ledger.limits[LOOSE]),
            shift=shift,
            start=ledger.start,
            definitions=replace(old.definitions, pivots=pivots),
            pivot_rows=np.append(self._rows, old.definitions.rows),
            pivot_columns=np.append(self._columns, old.definitions.columns),
            records=ledger.records,
            linearity=replace(old.linearity, jacobian=np.where(changed, entries, assumed)),
        )
        return self._evaluator.with_plan(plan)


class _SquareSystem:
    """Plain Newton on the pivots. The factors are kept for as long as the matrix stays the same."""

    def __init__(self, plan: Plan, rows: Indices, columns: Indices) -> None:
        model = plan.task.model
        self._rows, self._columns = rows, columns
        numbered = model.extended_jacobian(np.zeros(model.entry_rows.size))
        numbered.data = np.arange(1.0, numbered.nnz + 1)
        self._square = numbered[rows][:, columns].tocsc()
        self._positions = self._square.data.astype(np.intp) - 1
        self._factors: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_factors": None}

    def solve(self, task: Task, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The root near `x`, with the extended rows and the Jacobian entries there."""
        model, targets = task.model, task.limits.exact[LOWER, self._rows]
        tolerance = 0.1 * task.feasibility_tolerance[self._rows]
        fixed = self._columns[task.fixed[self._columns]]
        for _ in range(MAX_ITERATIONS):
            g, entries = attempt(model.constraints, x), attempt(model.jacobian_entries, x)
            if g is None or entries is None:
                break
            values = np.concatenate([g, x])
            if not self._rows.size:
                return x, values, entries
            residuals = values[self._rows] - targets
            sizes = np.maximum(1.0, np.abs(x[self._columns]))
            step = self._factorised(np.append(entries, np.ones(model.n))[self._positions], sizes).solve(
                residuals
            )
            if not np.isfinite(step).all():
                break
            if (np.abs(step) <= 1e-12 * sizes).all():
                rounding = 4 * EPSILON * (abs(self._square) @ np.abs(x[self._columns]) + np.abs(targets))
                if (np.abs(residuals) <= np.maximum(tolerance, rounding)).all():
                    return x, values, entries
            x[self._columns] -= step
            x[fixed] = model.lb[fixed]
        raise Stale

    def _factorised(self, values: Floats, sizes: Floats) -> Any:
        if self._factors is None or not np.array_equal(values, self._square.data):
            self._square = csc_array(
                (values, self._square.indices, self._square.indptr), shape=self._square.shape
            )
            self._factors = None
            factors = factorise_transpose(self._square.T)
            right = (abs(self._square) @ sizes) * (scatter(np.arange(self._rows.size)) - 0.4)
            if factors is None or largest(np.abs(factors.solve(right) / sizes)) > MAX_GROWTH:
                raise Stale
            self._factors = factors
        return self._factors
