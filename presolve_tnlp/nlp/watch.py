"""Checking at every iterate that what probing suggested still holds."""

import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, mask_of
from ..model.limits import LOWER
from ..model.point import Linearisation
from ..numerics import sparse
from ..plan.plan import Plan

DRIFT = 1e-9
ZERO_NOISE = 1e-13


class BrokenAssumption(Exception):
    """A derivative that looked constant is not: in `rows`, the gradient's `columns`, or else the Hessian."""

    def __init__(self, rows: Indices = NO_INDICES, columns: Indices = NO_INDICES) -> None:
        super().__init__("a derivative that was constant at all probe points has changed")
        self.rows, self.columns = rows, columns


class Watch:
    """Covers entries left out as zero, removed rows, and the columns that a rule took for linear."""

    def __init__(self, plan: Plan) -> None:
        self._model = model = plan.task.model
        assumed = plan.linearity.jacobian
        removed = ~mask_of(plan.rows, model.m + model.n)
        is_moving = sparse.row_counts(plan.substitution) > 0
        matters = ((assumed == 0) | removed[model.entry_rows]) & is_moving[model.entry_columns]
        assumed = np.where(matters, assumed, plan.relied_on.jacobian)
        self._entries = np.flatnonzero(np.isfinite(assumed))
        self._values = assumed[self._entries]
        self._margins = DRIFT * np.abs(self._values)
        self._columns = np.flatnonzero(np.isfinite(plan.relied_on.gradient))
        self._costs = plan.relied_on.gradient[self._columns]
        self._rows = plan.pivot_rows[plan.pivot_rows < model.m]
        self._targets = plan.limits.exact[LOWER, self._rows]
        self._tolerances = 100 * plan.task.feasibility_tolerance[self._rows]
        self._hessian_zeros = np.flatnonzero(~plan.hessian_nonzeros)

    def check(self, at: Linearisation) -> None:
        self.check_gradient(at.gradient)
        self.check_rows(at.x, at.g, at.entries)

    def check_rows(self, x: Floats, g: Floats, entries: Floats) -> None:
        model, drift = self._model, np.abs(entries[self._entries] - self._values)
        if (drift > self._margins).any():
            # A zero that is computed as a difference carries the rounding of its row.
            rows = model.entry_rows[self._entries]
            noise = ZERO_NOISE * sparse.group_max(model.entry_rows, np.abs(entries), model.m)[rows]
            if (changed := drift > self._margins + noise).any():
                raise BrokenAssumption(rows[changed])
        surplus = np.abs(g[self._rows] - self._targets) - self._tolerances
        if (surplus > 0).any():
            terms = abs(model.extended_jacobian(entries)) @ np.maximum(1.0, np.abs(x))
            if (missed := surplus > 1e3 * DRIFT * terms[self._rows]).any():
                raise BrokenAssumption(self._rows[missed])

    def check_gradient(self, gradient: Floats) -> None:
        changed = np.abs(gradient[self._columns] - self._costs) > DRIFT * np.abs(self._costs) + ZERO_NOISE
        if changed.any():
            raise BrokenAssumption(columns=self._columns[changed])

    def check_hessian(self, values: Floats) -> None:
        if self._hessian_zeros.size and (np.abs(values[self._hessian_zeros]) > 0).any():
            raise BrokenAssumption
