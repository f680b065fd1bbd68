"""Ipopt's finite differences, for a check that must not use the callbacks that Ipopt was told to ignore."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Floats, Indices
from .problem import Model
from .task import Task


def with_differences(task: Task) -> Task:
    model, n = task.model, task.model.n
    differences = {
        "gradient": partial(_differences, task, model.objective, np.zeros(n, int), np.arange(n)),
        "jacobian": partial(_differences, task, model.constraints, *model.jacobianstructure()),
    }
    callbacks = replace(model.callbacks, **{name: differences[name] for name in task.settings.differenced})
    bounds = model.lb, model.ub, model.cl, model.cu
    return replace(task, model=Model(callbacks, *bounds, model.names, model.facts))


def _differences(
    task: Task, function: Callable[[Floats], Any], rows: Indices, columns: Indices, x: Floats
) -> Floats:
    steps = task.settings.number("findiff_perturbation") * np.maximum(1.0, np.abs(x))
    steps[x + steps > task.model.ub] *= -1
    centre, values, order = np.ravel(function(x)), np.zeros(rows.size), np.argsort(columns)
    for j, entries in enumerate(np.split(order, np.searchsorted(columns[order], np.arange(1, x.size)))):
        if entries.size and not task.fixed[j]:
            moved = x.copy()
            moved[j] += steps[j]
            values[entries] = (np.ravel(function(moved)) - centre)[rows[entries]] / steps[j]
    return values
