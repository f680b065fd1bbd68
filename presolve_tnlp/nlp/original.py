"""The problem as the user wrote it, made safe for Ipopt."""

from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.limits import OUTWARD
from ..model.task import Task
from ..numerics import sparse
from ..numerics.partition import UNMATCHED, maximum_matching


class Original:
    """The user's own callbacks. `mend` keeps derivatives that are not finite from the linear solver."""

    def __init__(self, task: Task, ignores_objective: bool = False, scales: bool = True) -> None:
        model, self._task = task.model, task
        self.n, self.m = model.n, model.m
        self.constraints, self.jacobian = model.constraints.alone, model.jacobian.alone
        self.jacobianstructure, self.hessianstructure = model.jacobianstructure, model.hessianstructure
        self._is_scaled = scales and task.settings.text("nlp_scaling_method") == "gradient-based"
        calls: tuple[Any, ...] = model.objective.alone, model.gradient.alone, model.hessian.alone
        if ignores_objective:
            calls = lambda _: 0.0, np.zeros_like, lambda x, lagrange, _: model.hessian(x, lagrange, 0.0)
        self.objective, self.gradient, self.hessian = calls

    def mend(self, name: str, values: Floats, earlier_calls: int) -> Floats:
        """Zero stands in where Ipopt has no use for an entry, and where it takes its scaling from."""
        fixed, is_finite = self._task.fixed, np.isfinite(values)
        if name == "hessian":
            is_unused = fixed[np.array(self.hessianstructure())].any(axis=0)
        else:
            is_unused = fixed if name == "gradient" else fixed[self.jacobianstructure()[1]]
            is_unused = is_unused | (self._is_scaled and not earlier_calls)
        if not (is_finite | is_unused).all():
            raise EvaluationError(f"NaN or infinity in the {name}")
        return np.where(is_finite, values, 0.0)


def with_surplus_opened(task: Task) -> Floats:
    """Ipopt refuses more equalities than variables. As ranges within its tolerance, it gives a verdict."""
    model, limits = task.model, task.limits.loose.copy()
    is_equality = task.limits.is_equality & (np.arange(model.m + model.n) < model.m)
    incidence = sparse.keep_rows(model.extended_jacobian(np.ones(model.entry_rows.size)), is_equality)
    incidence = sparse.keep_entries(incidence, ~task.fixed[incidence.indices])
    surplus = np.flatnonzero(is_equality & (maximum_matching(incidence) == UNMATCHED))
    width = np.maximum(0.5 * task.feasibility_tolerance[surplus], 2 * np.spacing(np.abs(limits[0, surplus])))
    limits[:, surplus] += OUTWARD * width
    return limits
