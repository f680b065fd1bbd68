"""Bounds that the rows imply, nonlinear ones included, go if that lets aggregation take the variable.

This needs the model's expressions. A dropped bound gets no multiplier.
"""

import numpy as np

from ..graph import sparse
from ..model.arrays import Floats, Indices
from ..model.intervals import guarding_variables, propagate
from ..model.limits import OUTWARD
from .aggregation.cost_model import wanted_if_free
from .ledger import EXACT, LOOSE
from .workspace import Workspace

PASSES = 6
MIN_SHARE = 0.05
# With Ipopt's full relaxation of its factors, a product would overshoot its own relaxed bound.
RELAXATION_KEPT = 0.1


def drop_implied_bounds(work: Workspace) -> bool:
    facts = work.task.model.facts
    bounded = work.removable_columns & work.is_bounded
    if facts.expressions is None or work.is_linear[work.live_rows].all() or not bounded.any():
        return False
    columns = wanted_if_free(work, bounded)
    if columns.size <= MIN_SHARE * work.live_columns.sum() or (expressions := facts.expressions()) is None:
        return False
    columns = columns[(abs(work.substitution).T @ guarding_variables(expressions))[columns] == 0]

    # All candidates lose their bounds at once, so that none is implied in a circle. Those that turn
    # out to need theirs get them back, which may be enough for a second group.
    loose = work.limits[LOOSE].copy()
    np.copyto(loose, loose + (1 - RELAXATION_KEPT) * (work.limits[EXACT] - loose), where=np.isfinite(loose))
    dropped: list[Indices] = []
    for _ in range(2):
        box = _known_box(work, loose)
        box[:, np.concatenate([columns, *dropped])] = OUTWARD * np.inf
        derived = propagate(expressions, box, _known_limits(work, loose), PASSES)[:, columns]
        implied = OUTWARD * (work.bounds[LOOSE][:, columns] - derived) >= 0
        implied = (implied | np.isinf(work.bounds[LOOSE][:, columns])).all(axis=0)
        dropped.append(columns[implied])
        columns = _without_inputs(work, columns[~implied])
        if not columns.size:
            break
    free = np.concatenate(dropped)
    if free.size:
        work.limits[LOOSE] = loose
        work.bounds[:, :, free] = OUTWARD * np.inf
    return bool(free.size)


def _without_inputs(work: Workspace, columns: Indices) -> Indices:
    """The half of the failed candidates that occur in fewest rows; the others keep their bounds."""
    counts = sparse.column_counts(work.matrix)[columns]
    return columns[counts < counts.max(initial=0)]


def _known_box(work: Workspace, limits: Floats) -> Floats:
    is_constant = sparse.row_counts(work.substitution) == 0
    box = np.where(work.live_columns | work.live_rows[work.m :], limits[:, work.m :], OUTWARD * np.inf)
    return np.where(is_constant, work.shift, box)


def _known_limits(work: Workspace, limits: Floats) -> Floats:
    """Rows dropped as redundant may rest on the very bounds in question, so they do not count."""
    holds = work.live_rows.copy()
    for rows, _ in work.pivots:
        holds[rows] = True
    holds[work.m] = False
    return np.where(holds, limits, OUTWARD * np.inf)[:, : work.m + 1]
