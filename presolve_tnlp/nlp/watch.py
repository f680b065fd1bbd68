"""Checking at every iterate that what probing suggested still holds."""

import numpy as np

from ..model._samples import strays
from ..model.arrays import Floats, Indices, mask_of
from ..model.limits import LOWER
from ..model.point import Linearisation
from ..numerics import sparse
from ..plan.plan import Plan
from ..plan.setbacks import Cause, Caution, Setback

DRIFT = 1e-9
ZERO_NOISE = 1e-13


class Watch:
    """Covers entries left out as zero, removed rows, and the columns that a rule took for linear.

    It only takes note, in `broken`. The run is stopped after the iteration, so that Ipopt sees no error.
    """

    def __init__(self, plan: Plan) -> None:
        self._model = model = plan.task.model
        self.broken: Setback | None = None
        assumed = plan.linearity.jacobian
        # Ipopt reads a constant Jacobian only once, so its rows count as removed.
        removed = ~mask_of(plan.rows, model.m + model.n) | plan.has_constant_jacobian
        is_moving = sparse.row_counts(plan.substitution) > 0
        matters = ((assumed == 0) | removed[model.entry_rows]) & is_moving[model.entry_columns]
        assumed = np.where(matters, assumed, plan.relied_on.jacobian)
        self._entries = np.flatnonzero(np.isfinite(assumed))
        self._values = assumed[self._entries]
        self._margins = DRIFT * np.abs(self._values)
        self._columns = np.flatnonzero(np.isfinite(plan.relied_on.gradient))
        self._costs = plan.relied_on.gradient[self._columns]
        self._cost_margins = DRIFT * np.abs(self._costs) + ZERO_NOISE
        self._rows = plan.pivot_rows[plan.pivot_rows < model.m]
        self._targets = plan.limits.exact[LOWER, self._rows]
        self._tolerances = 100 * plan.task.feasibility_tolerance[self._rows]
        self._hessian_zeros = np.flatnonzero(~plan.hessian_nonzeros)

    def check(self, at: Linearisation) -> None:
        self.check_gradient(at.gradient)
        self.check_rows(at.x, at.g, at.entries)

    def check_rows(self, x: Floats, g: Floats, entries: Floats) -> None:
        model = self._model
        if strays(entries, self._entries, self._values, self._margins):
            drift = np.abs(entries[self._entries] - self._values)
            # A zero that is computed as a difference carries the rounding of its row.
            rows = model.entry_rows[self._entries]
            noise = ZERO_NOISE * sparse.group_max(model.entry_rows, np.abs(entries), model.m)[rows]
            if (changed := drift > self._margins + noise).any():
                self._blame(rows[changed])
        if strays(g, self._rows, self._targets, self._tolerances):
            surplus = np.abs(g[self._rows] - self._targets) - self._tolerances
            terms = abs(model.extended_jacobian(entries)) @ np.maximum(1.0, np.abs(x))
            if (missed := surplus > 1e3 * DRIFT * terms[self._rows]).any():
                self._blame(self._rows[missed])

    def check_gradient(self, gradient: Floats) -> None:
        if strays(gradient, self._columns, self._costs, self._cost_margins):
            self._note("the objective", Caution(column_rules=False))

    def check_hessian(self, values: Floats) -> None:
        if self._hessian_zeros.size and (np.abs(values[self._hessian_zeros]) > 0).any():
            self._note("the Hessian", Caution(sparse_hessian=False))

    def _blame(self, rows: Indices) -> None:
        self._note(self._model.names.row(rows[0]), Caution(opaque_rows=mask_of(rows, self._model.m)))

    def _note(self, what: str, lesson: Caution) -> None:
        message = f"a derivative of {what} was constant at all probe points but changed in the solve"
        remedy = "If it has a kink or a step, keep_variables and keep_constraints protect it from the rules."
        self.broken = self.broken or Setback(Cause.MISLED, message, lesson, remedy)
