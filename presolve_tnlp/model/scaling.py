"""The scale factors that plain Ipopt would use on a problem."""

from dataclasses import dataclass

import numpy as np

from ..numerics import sparse
from .arrays import Floats, Mask
from .errors import try_at
from .problem import Model
from .settings import Settings


@dataclass(frozen=True)
class Scaling:
    objective: float
    extended_rows: Floats

    @classmethod
    def of(cls, model: Model, settings: Settings, x0: Floats, fixed: Mask) -> "Scaling":
        factors = np.ones(model.m + model.n)
        objective = abs(settings.objective_factor)
        method, user = settings.text("nlp_scaling_method"), settings.user_scaling
        if method == "user-scaling" and user:
            if user.rows is not None:
                factors[: model.m] = user.rows
            if user.variables is not None:
                factors[model.m :] = user.variables
        elif method == "gradient-based":
            x = np.where(fixed, model.lb, x0)
            if (gradient := try_at(model.gradient, x)) is not None:
                objective *= gradient_scale(gradient[~fixed], settings)
            if (entries := try_at(model.jacobian_entries, x)) is not None:
                sizes = _finite_sizes(entries) * ~fixed[model.entry_columns]
                peaks = sparse.group_max(model.entry_rows, sizes, model.m)
                factors[: model.m] = _row_scales(peaks, settings)
        return cls(objective if 0 < objective < np.inf else 1.0, factors)


def _finite_sizes(derivatives: Floats) -> Floats:
    """An infinite derivative would give the smallest factor there is, under which any point looks optimal."""
    return np.where(np.isfinite(derivatives), np.abs(derivatives), 0.0)


def gradient_scale(gradient: Floats, settings: Settings) -> float:
    """The objective's factor under `nlp_scaling_method=gradient-based`."""
    peak = float(_finite_sizes(gradient).max(initial=0.0))
    if peak == 0:
        return 1.0
    target = settings.number("nlp_scaling_obj_target_gradient")
    factor = target / peak if target else min(1.0, settings.number("nlp_scaling_max_gradient") / peak)
    return max(factor, settings.number("nlp_scaling_min_value"))


def _row_scales(peaks: Floats, settings: Settings) -> Floats:
    target = settings.number("nlp_scaling_constr_target_gradient")
    if target and peaks.any():
        factors = np.full(peaks.size, target / peaks.max())
    else:
        ceiling = settings.number("nlp_scaling_max_gradient")
        factors = ceiling / np.maximum(peaks, ceiling)
    return np.maximum(factors, settings.number("nlp_scaling_min_value"))
