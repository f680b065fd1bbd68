"""The scale factors that plain Ipopt would use on a problem."""

from dataclasses import dataclass

import numpy as np

from ._measures import finite_peak, row_factors
from .arrays import Floats, Mask
from .errors import try_at
from .problem import Model
from .settings import Settings, UserScaling

_ROW_OPTIONS = ("nlp_scaling_constr_target_gradient", "nlp_scaling_max_gradient", "nlp_scaling_min_value")


@dataclass(frozen=True)
class Scaling:
    objective: float
    extended_rows: Floats

    @classmethod
    def of(cls, model: Model, settings: Settings, x0: Floats, fixed: Mask) -> "Scaling":
        if settings.text("nlp_scaling_method") == "gradient-based":
            model.try_values(x := np.where(fixed, model.lb, x0))
            gradient, triplets = try_at(model.gradient.alone, x), try_at(model.jacobian.alone, x)
            objective = 1.0 if gradient is None else gradient_scale(gradient, settings, fixed)
            values = np.zeros(model.entry_rows.size) if triplets is None else model.merge_duplicates(triplets)
            rules = map(settings.number, _ROW_OPTIONS)
            factors = row_factors(model.entry_rows, model.entry_columns, values, fixed, model.m, *rules)
            return cls(_usable(settings.objective_factor * objective), factors)
        factors, user = np.ones(model.m + model.n), settings.applied_scaling or UserScaling()
        if user.rows is not None:
            factors[: model.m] = user.rows
        if user.variables is not None:
            factors[model.m :] = user.variables
        return cls(_usable(settings.objective_factor), factors)


def gradient_scale(gradient: Floats, settings: Settings, fixed: Mask | None = None) -> float:
    """The objective's factor under `nlp_scaling_method=gradient-based`.

    An infinite derivative is left out. It would give the least factor, under which any point looks optimal.
    """
    peak = finite_peak(gradient, fixed)
    if peak == 0:
        return 1.0
    target = settings.number("nlp_scaling_obj_target_gradient")
    factor = target / peak if target else min(1.0, settings.number("nlp_scaling_max_gradient") / peak)
    return max(factor, settings.number("nlp_scaling_min_value"))


def _usable(factor: float) -> float:
    return abs(factor) if 0 < abs(factor) < np.inf else 1.0
