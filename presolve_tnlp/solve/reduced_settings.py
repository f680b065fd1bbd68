"""Ipopt's options and limits for the reduced problem, such that its solution is one of the original."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..model.errors import attempt
from ..model.limits import LOWER, UPPER
from ..model.scaling import gradient_scale
from ..model.settings import OptionValue, Settings, UserScaling
from ..reduced.evaluator import Evaluator
from ..reduced.plan import Plan


def reduced_limits(plan: Plan) -> Floats:
    """Relaxed as the original bounds would have been; Ipopt must not relax them again."""
    return plan.limits.loose[:, plan.extended_rows]


def reduced_settings(plan: Plan) -> Settings:
    settings = plan.task.settings
    if settings.user_scaling is None or settings.text("nlp_scaling_method") != "user-scaling":
        return replace(settings, user_scaling=None)
    factors = plan.task.scaling.extended_rows
    scaling = UserScaling(
        settings.user_scaling.objective, factors[plan.task.model.m + plan.columns], factors[plan.rows]
    )
    return replace(settings, user_scaling=scaling)


def reduced_overrides(evaluator: Evaluator) -> dict[str, OptionValue]:
    plan = evaluator.plan
    settings = plan.task.settings
    overrides: dict[str, OptionValue] = {"bound_relax_factor": 0.0}
    if settings.is_set("num_linear_variables"):
        leading = plan.columns < settings.number("num_linear_variables")
        overrides["num_linear_variables"] = 0 if plan.records or plan.pivot_rows.size else int(leading.sum())
    if plan.definitions.depth:
        for name in ("jac_c_constant", "jac_d_constant", "hessian_constant", "grad_f_constant"):
            if settings.is_set(name):
                overrides[name] = "no"
    if settings.text("nlp_scaling_method") == "gradient-based":
        # Scaled down further than the original's, the objective would be solved less exactly.
        gradient = attempt(evaluator.gradient, evaluator.x0)
        if gradient is not None:
            moving = np.not_equal(*reduced_limits(plan)[[LOWER, UPPER], evaluator.m :])
            factor = plan.task.scaling.objective / gradient_scale(gradient[moving], settings)
            if factor > abs(settings.objective_factor):
                overrides["obj_scaling_factor"] = settings.sense * factor
    return overrides
