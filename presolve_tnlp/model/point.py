"""A primal-dual point, and the first-order information at it."""

from dataclasses import dataclass

import numpy as np

from ..numerics.csr import Csr
from .arrays import Floats, Mask
from .limits import LOWER, UPPER
from .problem import Model


@dataclass(frozen=True)
class Point:
    """In cyipopt's names and signs: grad f + J' mult_g - mult_x_L + mult_x_U = 0."""

    x: Floats
    mult_g: Floats
    mult_x_L: Floats
    mult_x_U: Floats

    @classmethod
    def primal(cls, x: Floats, m: int) -> "Point":
        return cls(x, np.zeros(m), np.zeros(x.size), np.zeros(x.size))

    @classmethod
    def from_sides(cls, x: Floats, sides: Floats, sense: float, fixed: Mask | None = None) -> "Point":
        m = sides.shape[1] - x.size
        lower, upper = sense * sides[:, m:]
        if sense < 0 and fixed is not None:
            # Ipopt keeps the multipliers of fixed variables non-negative even when it maximises.
            lower, upper = np.where(fixed, -upper, lower), np.where(fixed, -lower, upper)
        return cls(x, sense * (sides[UPPER, :m] - sides[LOWER, :m]), lower, upper)

    def sides(self, sense: float) -> Floats:
        """Multipliers of the minimisation, indexed [side, extended row] and non-negative."""
        bounds = sense * np.array([self.mult_x_L, self.mult_x_U])
        bounds = np.maximum(bounds, 0.0) + np.maximum(-bounds[::-1], 0.0)
        return np.hstack([split_by_sign(sense * self.mult_g), bounds])


def split_by_sign(multipliers: Floats) -> Floats:
    return np.array([np.maximum(-multipliers, 0.0), np.maximum(multipliers, 0.0)])


@dataclass(frozen=True)
class Linearisation:
    """The user's functions and first derivatives at one point."""

    x: Floats
    objective: float
    g: Floats
    gradient: Floats
    extended_jacobian: Csr

    @classmethod
    def at(cls, model: Model, x: Floats) -> "Linearisation":
        objective, g, gradient = model.objective(x), model.constraints(x), model.gradient(x)
        return cls(x, objective, g, gradient, model.extended_jacobian(model.jacobian_entries(x)))

    @property
    def entries(self) -> Floats:
        return self.extended_jacobian.data[: -self.x.size]

    @property
    def extended_rows(self) -> Floats:
        return np.concatenate([self.g, self.x])
