"""Bounds that the rows imply, nonlinear ones included, go if that lets aggregation take the variable.

This needs the model's expressions. A dropped bound gets no multiplier.
"""

import numpy as np

from ...model.arrays import Floats, Indices, Mask, mask_of
from ...model.intervals import guarding_variables, propagate
from ...model.limits import OUTWARD
from ...numerics import sparse
from ...numerics.order import reachable
from ...numerics.pivots import dependencies
from ..reductions import Reductions, Reserve, SetLimits
from ..workspace import EXACT, LOOSE, Workspace
from .aggregation.cost_model import definitions_as_written, wanted_if_free

PASSES = 6
# A very deep graph has few nodes per batch, and each batch costs the same.
MAX_BATCHES = 2000
MIN_SHARE = 0.2
ALWAYS_TRY = 100
# With Ipopt's full relaxation of its factors, a product would overshoot its own relaxed bound.
RELAXATION_KEPT = 0.1


def free_defined_variables(work: Workspace) -> Reductions:
    """Before aggregation: free the variables that the model defines one by one, and tie each to its row.

    Solved from another row, or merged with another variable, they would spoil the start.
    """
    bounded = _candidates(work)
    if not bounded.any():
        return
    rows, columns = definitions_as_written(work, bounded, MIN_SHARE * work.n / 2)
    yield from _drop(work, rows, columns, bounded)
    if (is_freed := bounded[columns] & ~work.is_bounded[columns]).any():
        yield Reserve(rows[is_freed], columns[is_freed])


def drop_implied_bounds(work: Workspace) -> Reductions:
    """After aggregation: free the variables that only their bounds have kept."""
    if (bounded := _candidates(work)).any():
        yield from _drop(work, *wanted_if_free(work, bounded), bounded)


def _candidates(work: Workspace) -> Mask:
    bounded = work.removable_columns & work.is_bounded
    has_expressions = work.task.model.facts.expressions is not None
    is_nonlinear = not work.is_linear[work.live_rows].all()
    return bounded & (has_expressions and is_nonlinear and bounded.sum() > MIN_SHARE * work.n)


def _drop(work: Workspace, rows: Indices, columns: Indices, bounded: Mask) -> Reductions:
    read_expressions = work.task.model.facts.expressions
    if read_expressions is None or not columns.size:
        return
    columns = columns[bounded[columns] & _may_be_confined(work, rows, columns)]
    if columns.size <= MIN_SHARE * work.n or (expressions := read_expressions()) is None:
        return
    if len(expressions.operations) > MAX_BATCHES:
        return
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
        yield SetLimits((LOOSE,), loose)
        yield SetLimits(np.s_[:, :, work.m + free], OUTWARD * np.inf)


def _may_be_confined(work: Workspace, rows: Indices, columns: Indices) -> Mask:
    """Spares large models a futile search: what a free variable defines is rarely confined."""
    if work.n <= ALWAYS_TRY:
        return np.ones(rows.size, dtype=bool)
    limited = sparse.column_counts(sparse.keep_rows(work.matrix, ~work.is_equality)) > 0
    is_free = ~(work.is_bounded | limited | mask_of(columns, work.n))
    owner, entries = sparse.expand(work.matrix.indptr, rows)
    has_free_input = sparse.group_any(owner, is_free[work.matrix.indices[entries]], rows.size)
    return limited[columns] | ~reachable(*dependencies(work.matrix, rows, columns), has_free_input)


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
