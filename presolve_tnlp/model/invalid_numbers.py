"""Finding the value or derivative that is NaN or infinite at a point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats
from .errors import EvaluationError, quiet, try_at
from .task import Task


class InvalidNumber(NamedTuple):
    """`text` has the user's names. `variables` are those whose values at `x` may be to blame."""

    text: str
    x: Floats
    rows: list[int]
    variables: list[int]


def find_invalid_number(task: Task, x: Floats) -> InvalidNumber | None:
    """The first one that Ipopt would use: derivatives in fixed variables do not count."""
    model, fixed = task.model, task.fixed
    row, variable = model.names.row, model.names.variable
    (rows, columns), (first, second) = model.jacobianstructure(), model.hessianstructure()

    def variables_in(index: int) -> list[int]:
        return model.entry_columns[model.entry_rows == index].tolist()

    def hessian(x: Floats) -> Floats | None:
        return model.hessian(x, np.ones(model.m), 1.0) if task.uses_hessian and first.size else None

    parts: list[tuple[Any, Any, Callable[[int], tuple[str, list[Any], list[Any]]]]] = [
        (model.objective, False, lambda _: ("the objective", [], _without_slope(task, x))),
        (model.constraints, False, lambda i: (row(i), [i], variables_in(i))),
        (model.gradient, fixed, lambda j: (f"the derivative of the objective in {variable(j)}", [], [j])),
        (
            model.jacobian,
            fixed[columns],
            lambda k: (
                f"the derivative of {row(rows[k])} in {variable(columns[k])}",
                [rows[k]],
                [columns[k]],
            ),
        ),
        (
            hessian,
            fixed[first] | fixed[second],
            lambda k: (
                f"the second derivative in {variable(first[k])} and {variable(second[k])}",
                [],
                sorted({first[k], second[k]}),
            ),
        ),
    ]
    for function, unused, describe in parts:
        with quiet():
            values = try_at(_result_or_complaint, function, x)
        if isinstance(values, str):
            return InvalidNumber(values, x, [], [])
        if values is not None and (bad := np.flatnonzero(~(np.isfinite(values) | unused))).size:
            name, *indices = describe(int(bad[0]))
            in_rows, variables = ([int(index) for index in part] for part in indices)
            return InvalidNumber(f"{name} is {np.ravel(values)[bad[0]]}", x, in_rows, variables)
    return None


def _result_or_complaint(function: Callable[[Floats], Any], x: Floats) -> Any:
    try:
        return function(x)
    except EvaluationError as error:
        return str(error) or None


def _without_slope(task: Task, x: Floats) -> list[int]:
    with quiet():
        gradient = try_at(task.model.gradient, x)
    return [] if gradient is None else np.flatnonzero(~np.isfinite(gradient)).tolist()
