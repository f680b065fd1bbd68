"""Some equalities of the workspace as functions of some of its columns."""

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.errors import try_at
from ..model.limits import LOWER
from ..numerics import sparse
from ..numerics.newton import System
from ..numerics.products import Product
from .workspace import EXACT, Workspace


class Subsystem:
    """The other columns stay at `w`. What the callbacks refuse to evaluate comes back as NaN.

    Roots lie far from a cold start, beyond kinks that probing has not seen. So with the stages, only rows
    that are known to be linear count as such.
    """

    def __init__(self, work: Workspace, w: Floats, rows: Indices, columns: Indices) -> None:
        self._work, self._w, self._rows, self._columns = work, w.copy(), rows, columns
        self._linear_part = sparse.take_rows(work.matrix, rows)
        self.pattern = sparse.take_columns(self._linear_part, columns)
        self.target, self._offset = work.limits[EXACT, LOWER, rows], work.offset[rows]
        self.is_nonlinear, is_varying = np.isnan(self._offset), np.isnan(self.pattern.data)
        if work.initialiser:
            self.is_nonlinear = work.may_be_nonlinear[rows]
            is_varying = self.is_nonlinear.repeat(sparse.row_counts(self.pattern))
        self._nonlinear = np.flatnonzero(self.is_nonlinear)
        if not self._nonlinear.size:
            return
        self._functions = functions = work.task.model.some_rows(rows[self._nonlinear])
        self._inputs, self._shift = (
            sparse.take_rows(work.substitution, functions.inputs),
            work.shift[functions.inputs],
        )
        self._affine = sparse.take_columns(self._inputs, columns)
        own = sparse.take_rows(self.pattern, self._nonlinear)
        self._chain_rule = Product(functions.pattern, np.arange(functions.pattern.nnz), self._affine, own)
        self._varying = np.flatnonzero(is_varying)
        self._of_varying = np.flatnonzero(
            is_varying[self.is_nonlinear.repeat(sparse.row_counts(self.pattern))]
        )

    def to_within(self, share: float) -> System:
        """For Newton, which stops within this share of Ipopt's tolerance."""
        tolerances = share * self._work.task.feasibility_tolerance[self._rows]
        return System(self.residuals, self.derivatives, self.pattern, self.target, tolerances)

    def residuals(self, values: Floats) -> Floats:
        self._w[self._columns] = values
        result = self._linear_part @ self._w + self._offset
        if self._nonlinear.size:
            g = try_at(self._functions.values, self._x()) if np.isfinite(values).all() else None
            result[self._nonlinear] = np.nan if g is None else g
        return result - self.target

    def derivatives(self, values: Floats) -> Floats:
        """The values on `pattern`."""
        if not self._nonlinear.size:
            return self.pattern.data
        self._w[self._columns], entries = values, self.pattern.data.copy()
        if (slopes := try_at(self._functions.slopes, self._x())) is not None:
            entries[self._varying] = self._chain_rule.values(slopes, self._affine.data)[self._of_varying]
        return entries

    def _x(self) -> Floats:
        if self._work.merges:
            return self._work.lift(self._w)[self._functions.inputs]
        return self._inputs @ self._w + self._shift
