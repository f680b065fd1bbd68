"""Presolve without a solve, for users who drive a solver themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..ipopt.status import SUCCESSES, status_message
from ..model.arrays import Floats, as_vector
from ..model.errors import quiet
from ..model.kkt import kkt_error
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..nlp.stack import Stack
from ..plan.report import Report
from ..solve.verdict import FAILED_CHECK


class ReducedProblem:
    """A cyipopt problem object with `n`, `m`, `lb`, `ub`, `cl`, `cu`, `x0` and `maximize`."""

    def __init__(self, inner: Any, limits: Floats, x0: Floats, task: Task) -> None:
        self.maximize = task.settings.sense < 0
        self.n, self.m, self.x0 = int(inner.n), int(inner.m), x0.copy()
        self.cl, self.cu = limits[:, : self.m].copy()
        self.lb, self.ub = limits[:, self.m :].copy()
        self.objective, self.gradient = inner.objective, inner.gradient
        self.constraints = inner.constraints
        self.jacobian, self.jacobianstructure = inner.jacobian, inner.jacobianstructure
        if task.uses_hessian:
            self.hessian, self.hessianstructure = inner.hessian, inner.hessianstructure


class Presolved:
    """`problem` is the small problem, `report` says how it came about, `postsolve` leads back."""

    def __init__(self, task: Task, stack: Stack | None, report: Report) -> None:
        self._task, self._stack = task, stack
        self.report = report
        if self._stack is None:
            self.problem = ReducedProblem(task.model, task.limits.exact, task.x0, task)
        else:
            inner = self._stack.problem
            self.problem = ReducedProblem(inner, inner.limits.exact, inner.x0, task)

    def postsolve(
        self, x: Any, mult_g: Any = None, mult_x_L: Any = None, mult_x_U: Any = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Return `(x, info)` in the user's space for a point of the reduced problem.

        Pass cyipopt's results as they come, `postsolve(x, info)`, or the multipliers one by one;
        absent ones count as zero. `report.kkt_error` then measures the point on the original problem.
        """
        given = dict(mult_g) if isinstance(mult_g, Mapping) else {}
        if given:
            mult_g, mult_x_L, mult_x_U = (given.get(key) for key in ("mult_g", "mult_x_L", "mult_x_U"))
        x = as_vector(x, "x", self.problem.n, "variable of the reduced problem")
        point = point_from(x, self.problem.m, {"mult_g": mult_g, "mult_x_L": mult_x_L, "mult_x_U": mult_x_U})
        at, point = (
            self._stack.postsolve(point) if self._stack else (Linearisation.at(self._task.model, x), point)
        )
        with quiet():
            error = kkt_error(self._task, at, point)
        self.report.kkt_error = error.scaled
        info = solution_info(point, at.objective, at.g) | {"presolve": self.report}
        if "status" in given:
            # The solver's own tolerances are unknown here, so only a clear miss overrules it.
            missed = given["status"] in SUCCESSES and not error.is_roughly_met(self._task.settings)
            status = int(FAILED_CHECK) if missed else given["status"]
            info |= {"status": status, "status_msg": status_message(status)}
        return point.x, info


def point_from(x: Floats, m: int, multipliers: dict[str, Any]) -> Point:
    """`multipliers` maps the user's names for the row, lower and upper multipliers to their values."""
    shapes = ((m, "constraint"), (x.size, "variable"), (x.size, "variable"))
    vectors = (
        np.zeros(size) if values is None or not np.size(values) else as_vector(values, name, size, per)
        for (name, values), (size, per) in zip(multipliers.items(), shapes, strict=True)
    )
    return Point(x, *vectors)


def solution_info(point: Point, objective: float, g: Floats) -> dict[str, Any]:
    return {
        "x": point.x,
        "g": g,
        "obj_val": float(objective),
        "mult_g": point.mult_g,
        "mult_x_L": point.mult_x_L,
        "mult_x_U": point.mult_x_U,
    }
