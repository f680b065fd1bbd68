"""The reduced problem with its linear rows written differently."""

import numpy as np

from ..model.arrays import Floats, Indices, mask_of
from ..model.limits import OUTWARD, Limits
from ..model.point import Point
from ..numerics import sparse
from ..plan.plan import LinearRows
from .evaluator import Evaluator


class Rewritten:
    def __init__(self, inner: Evaluator, linear: LinearRows) -> None:
        self._inner, self._linear = inner, linear
        added = linear.copies_of.size
        self.n, self.m = inner.n + added, inner.m + added
        self._rows = np.append(linear.rows, np.arange(inner.m, self.m))
        rows, columns = inner.jacobianstructure()
        self._unchanged = np.flatnonzero(~mask_of(linear.rows, inner.m)[rows])
        self._structure = (
            np.append(rows[self._unchanged], self._rows[sparse.entry_rows(linear.matrix)]),
            np.append(columns[self._unchanged], linear.matrix.indices),
        )

        def padded(values: np.ndarray, for_links: float, for_copies: float | Floats) -> np.ndarray:
            blank = np.zeros((*values.shape[:-1], added), dtype=values.dtype)
            parts = values[..., : inner.m], blank + for_links, values[..., inner.m :], blank + for_copies
            return np.concatenate(parts, axis=-1)

        self.limits = Limits(
            *(padded(part, 0, OUTWARD * np.inf) for part in (inner.limits.exact, inner.limits.loose))
        )
        self.origins = padded(inner.origins, -1, -1)

    @property
    def x0(self) -> Floats:
        return self._with_copies(self._inner.x0)

    def inward(self, point: Point) -> Point:
        n, linear = self._inner.n, self._linear
        multipliers = point.mult_g[: self._inner.m].copy()
        multipliers[linear.rows] = linear.mix.T @ multipliers[linear.rows]
        return Point(point.x[:n], multipliers, point.mult_x_L[:n], point.mult_x_U[:n])

    def outward(self, point: Point) -> Point:
        """The multipliers of rewritten rows are only a guess, which is all that a warm start needs."""
        added = (0, self._linear.copies_of.size)
        multipliers = (np.pad(part, added) for part in (point.mult_g, point.mult_x_L, point.mult_x_U))
        return Point(self._with_copies(point.x), *multipliers)

    def objective(self, x: Floats) -> float:
        return self._inner.objective(x[: self._inner.n])

    def gradient(self, x: Floats) -> Floats:
        return np.pad(self._inner.gradient(x[: self._inner.n]), (0, self.n - self._inner.n))

    def constraints(self, x: Floats) -> Floats:
        g = np.pad(self._inner.constraints(x[: self._inner.n]), (0, self.m - self._inner.m))
        g[self._rows] = self._linear.matrix @ x + self._linear.offset
        return g

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._structure

    def jacobian(self, x: Floats) -> Floats:
        return np.append(self._inner.jacobian(x[: self._inner.n])[self._unchanged], self._linear.matrix.data)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._inner.hessianstructure()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self._inner.hessian(x[: self._inner.n], lagrange[: self._inner.m], obj_factor)

    def _with_copies(self, u: Floats) -> Floats:
        return np.append(u, u[self._linear.copies_of])
