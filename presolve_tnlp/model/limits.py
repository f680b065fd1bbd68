"""Bounds of rows and variables in one table, indexed like the extended Jacobian."""

from dataclasses import dataclass

import numpy as np

from ._measures import limit_tables, pushed
from .arrays import Floats, Mask
from .problem import Model
from .settings import Settings

LOWER, UPPER = 0, 1
# Multiplying by this turns "tighter" into "smaller" on both sides.
OUTWARD = np.array([[-1.0], [1.0]])
_OPTIONS = ("nlp_lower_bound_inf", "nlp_upper_bound_inf", "bound_relax_factor")


@dataclass
class Limits:
    """Both arrays are indexed [side, extended row]; absent limits are infinite.

    `loose` is what Ipopt works with after `bound_relax_factor`. Presolve carries it along with
    every bound it moves, so that the reduced problem has the feasible set plain Ipopt would use.
    """

    exact: Floats
    loose: Floats

    @classmethod
    def of(cls, model: Model, settings: Settings) -> "Limits":
        numbers = *map(settings.number, _OPTIONS), settings.most_relaxation
        return cls(*limit_tables(model.cl, model.lb, model.cu, model.ub, *numbers))

    def copy(self) -> "Limits":
        return Limits(self.exact.copy(), self.loose.copy())

    def kkt_size(self, m: int) -> tuple[int, int]:
        """The size of the KKT matrix for these `m` rows, and the degrees of freedom."""
        freedom = self.exact.shape[1] - m - int(np.count_nonzero(self.is_equality))
        return 2 * m + freedom, freedom

    @property
    def is_equality(self) -> Mask:
        return self.exact[LOWER] == self.exact[UPPER]

    @property
    def is_bounded(self) -> Mask:
        return (self.exact[LOWER] > -np.inf) | (self.exact[UPPER] < np.inf)


def excess(values: Floats, limits: Floats) -> Floats:
    """How far each value lies outside its (lower, upper) pair; NaN stays NaN."""
    return np.maximum(np.maximum(limits[LOWER] - values, values - limits[UPPER]), 0.0)


def push_inside(x: Floats, bounds: Floats, settings: Settings) -> Floats:
    """Move a start point off its bounds by Ipopt's own rule."""
    prefix = "warm_start_" if settings.flag("warm_start_init_point") else ""
    return pushed(x, bounds, settings.number(prefix + "bound_push"), settings.number(prefix + "bound_frac"))
