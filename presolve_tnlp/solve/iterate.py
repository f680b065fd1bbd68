"""The current iterate in the user's own space, for `intermediate` callbacks."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.limits import LOWER, OUTWARD, UPPER, excess
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..nlp.stack import Stack
from ..numerics.clock import until


class FullSpaceView:
    """Answers as a running `cyipopt.Problem` would. Postsolve runs only if somebody asks."""

    def __init__(self, task: Task, postsolve: Callable[[], tuple[Linearisation, Point] | None]) -> None:
        self._task, self._postsolve = task, postsolve

    @cached_property
    def _current(self) -> tuple[Linearisation, Point] | None:
        return self._postsolve()

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        if self._current is None:
            return None
        at, point = self._current
        objective, rows, variables = self._factors(scaled)
        return {
            "x": at.x * variables,
            "mult_x_L": point.mult_x_L * objective / variables,
            "mult_x_U": point.mult_x_U * objective / variables,
            "g": at.g * rows,
            "mult_g": point.mult_g * objective / rows,
        }

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        if self._current is None:
            return None
        at, point = self._current
        m, limits, sense = self._task.model.m, self._task.limits, self._task.settings.sense
        objective, rows, variables = self._factors(scaled)
        values = at.extended_rows
        outside = np.maximum(OUTWARD * (values - limits.exact), 0.0)
        distance = np.where(np.isinf(limits.loose), 0.0, OUTWARD * (limits.loose - values))
        complementarity = objective * sense * point.sides(sense) * distance
        net = np.concatenate([point.mult_g, point.mult_x_U - point.mult_x_L])
        return {
            "x_L_violation": outside[LOWER, m:] * variables,
            "x_U_violation": outside[UPPER, m:] * variables,
            "compl_x_L": complementarity[LOWER, m:],
            "compl_x_U": complementarity[UPPER, m:],
            "grad_lag_x": (at.gradient + at.extended_jacobian.T @ net) * objective / variables,
            "g_violation": excess(at.g, limits.loose[:, :m]) * rows,
            "compl_g": complementarity[:, :m].sum(axis=0),
        }

    def _factors(self, scaled: bool) -> tuple[float, Floats | float, Floats | float]:
        if not scaled:
            return 1.0, 1.0, 1.0
        scaling, m = self._task.scaling, self._task.model.m
        return (
            self._task.settings.sense * scaling.objective,
            scaling.extended_rows[:m],
            scaling.extended_rows[m:],
        )


def current_iterate(stack: Stack, ipopt: Any) -> tuple[Linearisation, Point] | None:
    now = ipopt.get_current_iterate(scaled=False)
    with np.errstate(all="ignore"), until(None):
        return now and stack.try_postsolve(Point(now["x"], now["mult_g"], now["mult_x_L"], now["mult_x_U"]))
