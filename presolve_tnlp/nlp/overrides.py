"""Ipopt's options and limits for the reduced problem, such that its solution is one of the original."""

from dataclasses import replace

import numpy as np

from ..model.errors import try_at
from ..model.scaling import gradient_scale
from ..model.settings import OptionValue, Settings, UserScaling
from .stack import Stack


def reduced_settings(stack: Stack) -> Settings:
    task, problem = stack.task, stack.problem
    settings = task.settings
    if settings.user_scaling is None or settings.text("nlp_scaling_method") != "user-scaling":
        return replace(settings, user_scaling=None)
    factors = np.append(task.scaling.extended_rows, 1.0)[stack.origins]
    scaling = UserScaling(settings.user_scaling.objective, factors[problem.m :], factors[: problem.m])
    return replace(settings, user_scaling=scaling)


def constant_jacobian(settings: Settings) -> dict[str, OptionValue]:
    """It takes both options to spare the call, and cyipopt's slow copy of its result."""
    return {name: "yes" for name in ("jac_c_constant", "jac_d_constant") if not settings.is_set(name)}


def reduced_overrides(stack: Stack) -> dict[str, OptionValue]:
    plan, problem = stack.evaluator.plan, stack.problem
    settings = plan.task.settings
    # The limits come relaxed as the original ones would have been.
    overrides: dict[str, OptionValue] = {"bound_relax_factor": 0.0}
    if settings.is_set("num_linear_variables"):
        overrides["num_linear_variables"] = 0
    # Nonlinear definitions bend other rows, and an inequality may have become an equality.
    for name in ("jac_c_constant", "jac_d_constant", "hessian_constant", "grad_f_constant"):
        if settings.is_set(name) and (plan.definitions.depth or name == "jac_c_constant"):
            overrides[name] = "no"
    if plan.has_constant_jacobian and stack.layer is None:
        overrides |= constant_jacobian(settings)
    if plan.task.uses_hessian and not problem.hessianstructure()[0].size and plan.hessian_nonzeros.all():
        overrides["hessian_constant"] = "yes"
    if settings.text("nlp_scaling_method") == "gradient-based":
        # Scaled down further than the original's, the objective would be solved less exactly.
        gradient = try_at(problem.gradient, problem.x0)
        if gradient is not None:
            moving = ~problem.limits.is_equality[problem.m :]
            factor = stack.task.scaling.objective / gradient_scale(gradient[moving], settings)
            if factor > abs(settings.objective_factor):
                overrides["obj_scaling_factor"] = settings.sense * factor
    return overrides
