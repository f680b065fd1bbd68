"""A problem in other units."""

from typing import Any

import numpy as np

from .arrays import Floats, Indices
from .limits import LOWER, UPPER, Limits
from .point import Point
from .scaling import Scaling


class Rescaled:
    """A cyipopt problem object whose objective and extended rows are those of `inner` times `factors`."""

    def __init__(self, inner: Any, limits: Limits, factors: Scaling) -> None:
        self._inner, self.n, self.m, self.factors = inner, inner.n, inner.m, factors
        self._rows, self._variables = np.split(factors.extended_rows, [self.m])
        self.limits = Limits(limits.exact * factors.extended_rows, limits.loose * factors.extended_rows)
        self._inner_bounds, self._bounds = limits.loose[:, self.m :], self.limits.loose[:, self.m :]
        rows, columns = inner.jacobianstructure()
        self._of_jacobian = self._rows[rows] / self._variables[columns]
        rows, columns = inner.hessianstructure()
        self._of_hessian = 1 / (self._variables[rows] * self._variables[columns])

    @property
    def x0(self) -> Floats:
        return self._inner.x0 * self._variables

    def inner_x(self, x: Floats) -> Floats:
        """Rounding takes no variable past its bound."""
        inner, is_inside = x / self._variables, (self._bounds[LOWER] <= x) & (x <= self._bounds[UPPER])
        return np.where(is_inside, inner.clip(*self._inner_bounds), inner)

    def inward(self, point: Point) -> Point:
        of_rows, of_bounds = self._rows / self.factors.objective, self._variables / self.factors.objective
        multipliers = point.mult_g * of_rows, point.mult_x_L * of_bounds, point.mult_x_U * of_bounds
        return Point(self.inner_x(point.x), *multipliers)

    def outward(self, point: Point) -> Point:
        of_rows, of_bounds = self.factors.objective / self._rows, self.factors.objective / self._variables
        multipliers = point.mult_g * of_rows, point.mult_x_L * of_bounds, point.mult_x_U * of_bounds
        return Point(point.x * self._variables, *multipliers)

    def objective(self, x: Floats) -> float:
        return self.factors.objective * self._inner.objective(self.inner_x(x))

    def gradient(self, x: Floats) -> Floats:
        return self.factors.objective * self._inner.gradient(self.inner_x(x)) / self._variables

    def constraints(self, x: Floats) -> Floats:
        return self._rows * self._inner.constraints(self.inner_x(x))

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._inner.jacobianstructure()

    def jacobian(self, x: Floats) -> Floats:
        return self._of_jacobian * self._inner.jacobian(self.inner_x(x))

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._inner.hessianstructure()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        weights = self._rows * lagrange, self.factors.objective * obj_factor
        return self._of_hessian * self._inner.hessian(self.inner_x(x), *weights)
