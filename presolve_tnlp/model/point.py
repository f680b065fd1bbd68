"""A primal-dual point, and the first-order information at it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.csr import Csr
from .arrays import Floats, Mask
from .errors import EvaluationError, try_at
from .limits import LOWER, UPPER
from .problem import Model


@dataclass(frozen=True)
class Point:
    """In cyipopt's names and signs: grad f + J' mult_g - mult_x_L + mult_x_U = 0."""

    x: Floats
    mult_g: Floats
    mult_x_L: Floats
    mult_x_U: Floats

    @classmethod
    def primal(cls, x: Floats, m: int) -> "Point":
        return cls(x, np.zeros(m), np.zeros(x.size), np.zeros(x.size))

    @classmethod
    def from_sides(cls, x: Floats, sides: Floats, sense: float, fixed: Mask | None = None) -> "Point":
        m = sides.shape[1] - x.size
        lower, upper = sense * sides[:, m:]
        if sense < 0 and fixed is not None:
            # Ipopt keeps the multipliers of fixed variables non-negative even when it maximises.
            lower, upper = np.where(fixed, -upper, lower), np.where(fixed, -lower, upper)
        return cls(x, sense * (sides[UPPER, :m] - sides[LOWER, :m]), lower, upper)

    def sides(self, sense: float) -> Floats:
        """Multipliers of the minimisation, indexed [side, extended row] and non-negative."""
        bounds = sense * np.array([self.mult_x_L, self.mult_x_U])
        bounds = np.maximum(bounds, 0.0) + np.maximum(-bounds[::-1], 0.0)
        return np.hstack([split_by_sign(sense * self.mult_g), bounds])


def split_by_sign(multipliers: Floats) -> Floats:
    return np.array([np.maximum(-multipliers, 0.0), np.maximum(multipliers, 0.0)])


@dataclass(frozen=True)
class Linearisation:
    """The user's functions and first derivatives at one point."""

    x: Floats
    objective: float
    g: Floats
    gradient: Floats
    extended_jacobian: Csr

    @classmethod
    def at(cls, model: Model, x: Floats) -> "Linearisation":
        objective, g, gradient = model.objective(x), model.constraints(x), model.gradient(x)
        return cls(x, objective, g, gradient, model.extended_jacobian(model.jacobian_entries(x)))

    @property
    def entries(self) -> Floats:
        return self.extended_jacobian.data[: -self.x.size]

    @property
    def extended_rows(self) -> Floats:
        return np.concatenate([self.g, self.x])


def _result_or_complaint(function: Callable[[Floats], Any], x: Floats) -> Any:
    try:
        return function(x)
    except EvaluationError as error:
        return str(error) or None


def name_invalid_number(model: Model, x: Floats, fixed: Mask) -> str | None:
    """The first value or derivative at `x` that is not finite, in the user's names."""
    row, variable = model.names.row, model.names.variable
    (rows, columns), (first, second) = model.jacobianstructure(), model.hessianstructure()
    parts: list[tuple[Any, Any, Callable[[int], str]]] = [
        (model.objective, False, lambda _: "the objective"),
        (model.constraints, False, row),
        (model.gradient, fixed, lambda k: f"the derivative of the objective in {variable(k)}"),
        (
            model.jacobian,
            fixed[columns],
            lambda k: f"the derivative of {row(rows[k])} in {variable(columns[k])}",
        ),
        (
            lambda x: model.hessian(x, np.ones(model.m), 1.0) if first.size else None,
            fixed[first] | fixed[second],
            lambda k: f"the second derivative in {variable(first[k])} and {variable(second[k])}",
        ),
    ]
    for function, unused, name in parts:
        values = try_at(_result_or_complaint, function, x)
        if isinstance(values, str):
            return values
        if values is not None and (bad := np.flatnonzero(~(np.isfinite(values) | unused))).size:
            return f"{name(int(bad[0]))} is {np.ravel(values)[bad[0]]}"
    return None
