"""A linear variable in no row goes to its best bound. `FixedAtBound` is the undo."""

import numpy as np

from ....model.limits import LOWER, UPPER
from ....numerics import sparse
from ...reductions import FixAtBound, Reductions, RelyOnLinearity
from ...workspace import EXACT, Unbounded, Workspace


def remove_empty_columns(work: Workspace) -> Reductions:
    columns = np.flatnonzero(work.linear_columns & (sparse.column_counts(work.matrix) == 0))
    if not columns.size:
        return
    cost, bounds = work.cost[columns], work.bounds[EXACT][:, columns]
    values = np.select(
        [cost > 0, cost < 0], [bounds[LOWER], bounds[UPPER]], np.clip(work.start[columns], *bounds)
    )
    if np.isinf(values).any():
        raise Unbounded(work, columns[np.isinf(values)][0])
    yield RelyOnLinearity(columns)
    yield FixAtBound(columns, values)
