"""The KKT conditions of the original problem, measured the way Ipopt measures them."""

from dataclasses import astuple, dataclass

import numpy as np

from .arrays import EPSILON, Floats, largest
from .limits import LOWER, OUTWARD, UPPER, excess
from .point import Linearisation, Point
from .settings import Settings
from .task import Task

# A sum cannot be evaluated more exactly than a few roundings of its terms.
ROUNDING = 8 * EPSILON


@dataclass(frozen=True)
class KktError:
    """`scaled` is Ipopt's overall error; the other three are in the user's units."""

    scaled: float
    primal: float
    dual: float
    complementarity: float

    def meets(self, settings: Settings, acceptable: bool = False, margin: float = 1.0) -> bool:
        prefix = "acceptable_" if acceptable else ""
        parts = zip(astuple(self), ("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), strict=True)
        return all(error <= margin * settings.number(prefix + name) for error, name in parts)

    def is_roughly_met(self, settings: Settings) -> bool:
        limit = settings.number("acceptable_constr_viol_tol")
        return self.scaled <= max(1e-4, settings.number("acceptable_tol")) and self.primal <= limit

    def __str__(self) -> str:
        return (
            f"KKT error {self.scaled:.1e}; unscaled: feasibility {self.primal:.1e}, "
            f"stationarity {self.dual:.1e}, complementarity {self.complementarity:.1e}"
        )


UNMEASURABLE = KktError(np.inf, np.inf, np.inf, np.inf)


def kkt_error(task: Task, at: Linearisation, point: Point) -> KktError:
    m, limits, sense = task.model.m, task.limits, task.settings.sense
    row_scale, objective_scale = task.scaling.extended_rows, task.scaling.objective
    if not np.isfinite(at.objective):
        return UNMEASURABLE
    sides, values = point.sides(sense), at.extended_rows
    net = sides[UPPER] - sides[LOWER]
    magnitudes = abs(at.extended_jacobian)
    magnitudes.data[~np.isfinite(magnitudes.data)] = 0.0

    value_rounding = ROUNDING * (magnitudes @ np.abs(at.x))
    violation = excess(values, limits.loose) - value_rounding

    residual = np.abs(sense * at.gradient + net @ at.extended_jacobian)
    residual[task.fixed] = 0.0
    significant_residual = residual - ROUNDING * (np.abs(net) @ magnitudes)

    # Ipopt measures complementarity on its slacks, which it lets differ a little from the rows.
    slack_gap = np.minimum(100 * task.feasibility_tolerance, task.settings.number("constr_viol_tol"))
    uncertainty = value_rounding + slack_gap
    distance = np.maximum(OUTWARD * (limits.exact - values) - uncertainty, 0.0)
    distance[:, limits.is_equality] = 0.0
    products = np.where(sides == 0, 0.0, sides * distance)
    products = np.maximum(products - task.settings.number("mu_target") / objective_scale, 0.0)

    scaled_sides = sides * (objective_scale / row_scale)
    dual_scale, complementarity_scale = _multiplier_scales(task, scaled_sides)
    # A multiplier on a distant or absent limit is an error in complementarity or in its own
    # value, whichever is smaller: Ipopt has separate slack multipliers to absorb it.
    scaled_products = products * (objective_scale / complementarity_scale)
    as_dual = scaled_sides / dual_scale < scaled_products
    return KktError(
        scaled=max(
            largest(violation * row_scale),
            largest(significant_residual * (objective_scale / row_scale[m:])) / dual_scale,
            largest(np.where(as_dual, scaled_sides / dual_scale, scaled_products)),
        ),
        primal=largest(violation),
        dual=max(largest(residual), largest(sides[as_dual])),
        complementarity=largest(products[~as_dual]),
    )


def _multiplier_scales(task: Task, scaled_sides: Floats) -> tuple[float, float]:
    """Ipopt's s_d and s_c, which loosen the tolerance when the average multiplier is large."""
    m, s_max = task.model.m, task.settings.number("s_max")
    has_barrier = np.isfinite(task.limits.exact) & ~task.limits.is_equality
    barrier_sum, barrier_count = scaled_sides[has_barrier].sum(), has_barrier.sum()
    dual_mean = (scaled_sides[:, :m].sum() + barrier_sum) / max(m + barrier_count, 1)
    return max(1.0, dual_mean / s_max), max(1.0, barrier_sum / max(barrier_count, 1) / s_max)
