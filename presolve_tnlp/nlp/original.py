"""The problem as the user wrote it, made safe for Ipopt."""

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.errors import EvaluationError
from ..model.limits import OUTWARD
from ..model.task import Task
from ..numerics import sparse
from ..numerics.partition import UNMATCHED, maximum_matching


class Original:
    """A derivative that is not finite would crash a linear solver, so it becomes an evaluation error.

    Zero stands in where Ipopt has no use for it, and at the point from which Ipopt takes its scaling.
    """

    def __init__(self, task: Task, ignores_objective: bool = False, scales: bool = True) -> None:
        self._task, self._model, self._weight = task, task.model, float(not ignores_objective)
        self.n, self.m, self.latest_argument = task.model.n, task.model.m, task.start
        self.jacobianstructure, self.hessianstructure = (
            task.model.jacobianstructure,
            task.model.hessianstructure,
        )
        is_scaled = scales and task.settings.text("nlp_scaling_method") == "gradient-based"
        self._first_for_scaling = {"gradient", "jacobian"} if is_scaled else set()

    def objective(self, x: Floats) -> float:
        self.latest_argument = x
        return self._model.objective(x) if self._weight else 0.0

    def constraints(self, x: Floats) -> Floats:
        self.latest_argument = x
        return self._model.constraints(x)

    def gradient(self, x: Floats) -> Floats:
        return (
            self._finite("gradient", x, self._model.gradient(x), slice(None))
            if self._weight
            else np.zeros(self.n)
        )

    def jacobian(self, x: Floats) -> Floats:
        return self._finite("jacobian", x, self._model.jacobian(x), self.jacobianstructure()[1])

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        values = self._model.hessian(x, lagrange, self._weight * obj_factor)
        return self._finite("hessian", x, values, *self.hessianstructure())

    def _finite(self, name: str, x: Floats, values: Floats, *variables: Indices | slice) -> Floats:
        is_for_scaling, is_finite = name in self._first_for_scaling, np.isfinite(values)
        self._first_for_scaling.discard(name)
        if is_finite.all():
            return values
        if (
            is_for_scaling
            or np.any([is_finite, *(self._task.fixed[part] for part in variables)], axis=0).all()
        ):
            return np.where(is_finite, values, 0.0)
        self.latest_argument = x
        raise EvaluationError(f"NaN or infinity in the {name}")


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
