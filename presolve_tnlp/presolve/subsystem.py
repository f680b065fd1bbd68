"""Some equalities of the workspace as functions of some of its columns."""

import numpy as np

from ..model.affine import AffineJacobian
from ..model.arrays import Floats, Indices
from ..model.errors import try_at
from ..model.limits import LOWER
from ..numerics import sparse
from ..numerics.newton import System
from .workspace import EXACT, Workspace


class Subsystem:
    """The other columns stay at `w`. What the callbacks refuse to evaluate comes back as NaN."""

    def __init__(self, work: Workspace, w: Floats, rows: Indices, columns: Indices) -> None:
        self._work, self._w, self._rows, self._columns = work, w.copy(), rows, columns
        self._linear_part = sparse.take_rows(work.matrix, rows)
        self.pattern = sparse.take_columns(self._linear_part, columns)
        self.target = work.limits[EXACT, LOWER, rows]
        self.is_nonlinear = ~work.is_linear[rows]
        self._jacobian = None
        if self.is_nonlinear.any():
            affine = sparse.take_columns(work.substitution, columns)
            self._jacobian = AffineJacobian(work.task.model, work.linearity, rows, affine, self.pattern)

    def to_within(self, share: float) -> System:
        """For Newton, which stops within this share of Ipopt's tolerance."""
        tolerances = share * self._work.task.feasibility_tolerance[self._rows]
        return System(self.residuals, self.derivatives, self.pattern, self.target, tolerances)

    def residuals(self, values: Floats) -> Floats:
        self._w[self._columns] = values
        result = self._linear_part @ self._w + self._work.offset[self._rows]
        if self._jacobian is not None:
            x = self._work.lift(self._w)
            g = try_at(self._work.task.model.constraints, x) if np.isfinite(x).all() else None
            result[self.is_nonlinear] = np.nan if g is None else g[self._rows[self.is_nonlinear]]
        return result - self.target

    def derivatives(self, values: Floats) -> Floats:
        """The values on `pattern`."""
        known = self.pattern.data
        if self._jacobian is None:
            return known
        self._w[self._columns] = values
        entries = try_at(self._work.task.model.jacobian_entries, self._work.lift(self._w))
        return known if entries is None else np.where(np.isnan(known), self._jacobian(entries), known)
