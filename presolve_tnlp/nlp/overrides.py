"""Ipopt's options for runs that we pose, such that their solution is one of the user's problem."""

from dataclasses import replace

from ..model.errors import try_at
from ..model.scaling import gradient_scale
from ..model.settings import OptionValue, Settings, UserScaling
from .stack import Stack

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
# From the end of another run, under the scaling that is given with it.
RESUMING: dict[str, OptionValue] = {
    "warm_start_init_point": "yes",
    "warm_start_mult_init_max": 1e20,
    "mu_init": 1e-7,
    **{f"warm_start_{name}": 1e-9 for name in _PUSHES},
    "nlp_scaling_method": "user-scaling",
    "obj_scaling_factor": 1.0,
}


def reduced_settings(stack: Stack) -> Settings:
    settings, factors, m = stack.task.settings, stack.users_factors, stack.problem.m
    user = settings.applied_scaling
    return replace(settings, user_scaling=user and UserScaling(user.objective, factors[m:], factors[:m]))


def constant_jacobian(settings: Settings, and_hessian: bool = False) -> dict[str, OptionValue]:
    """It takes both options to spare the call, and cyipopt's slow copy of its result."""
    names = ("jac_c_constant", "jac_d_constant", *["hessian_constant"] * and_hessian)
    return {name: "yes" for name in names if not settings.is_set(name)}


def reduced_overrides(stack: Stack) -> dict[str, OptionValue]:
    plan, problem = stack.evaluator.plan, stack.problem
    settings = stack.task.settings
    # The limits come relaxed as the original ones would have been.
    overrides: dict[str, OptionValue] = {"bound_relax_factor": 0.0}
    if settings.is_set("num_linear_variables"):
        overrides["num_linear_variables"] = 0
    # Nonlinear definitions bend other rows, and an inequality may have become an equality.
    for name in ("jac_c_constant", "jac_d_constant", "hessian_constant", "grad_f_constant"):
        if settings.is_set(name) and (plan.definitions.depth or name == "jac_c_constant"):
            overrides[name] = "no"
    if plan.has_constant_jacobian and stack.layer is None:
        overrides |= constant_jacobian(settings, stack.task.model.facts.has_constant_hessian)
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
