"""Parallel linear columns: those of equal cost (split free variables) merge, dearer ones go to a bound.

`FixedAtBound` is the dual undo, since the reduced costs are parallel too. `Merge` is the primal one.
"""

import numpy as np

from ....model.arrays import Floats, Indices
from ....numerics import sparse
from ....numerics.parallel import parallel_rows
from ...reductions import FixAtBound, MergeColumns, Reductions, RelyOnLinearity
from ...workspace import EXACT, Workspace

SAME_COST = 1e-13


def remove_duplicate_columns(work: Workspace) -> Reductions:
    columns = np.flatnonzero(work.linear_columns & (sparse.column_counts(work.matrix) > 0))
    if columns.size < 2:
        return
    followers, leaders, ratios = parallel_rows(work.matrix.T, columns)
    if not followers.size:
        return
    heads = sparse.occurring(leaders)
    columns, group = np.append(followers, heads), np.append(leaders, heads)
    scale = np.append(ratios, np.ones(heads.size))
    yield from list(_fix_dearer(work, columns, group, scale)) or _merge_pairs(work, columns, group, scale)


def _fix_dearer(work: Workspace, columns: Indices, group: Indices, scale: Floats) -> Reductions:
    """If one column can supply any amount, those that supply it at a higher cost are not used."""
    for direction in (1.0, -1.0):
        cost = direction * work.cost[columns] / scale
        more = (direction * scale > 0).astype(int)
        is_endless = np.isinf(work.bounds[EXACT, more, columns])
        best = -sparse.group_max(group[is_endless], -cost[is_endless], work.n, -np.inf)[group]
        least = work.bounds[EXACT, 1 - more, columns]
        dearer = (cost - best > 1e-9 * (np.abs(cost) + np.abs(best))) & np.isfinite(least)
        if dearer.any():
            yield RelyOnLinearity(columns[np.isin(group, group[dearer])])
            yield FixAtBound(columns[dearer], least[dearer])
            return


def _merge_pairs(work: Workspace, columns: Indices, group: Indices, scale: Floats) -> Reductions:
    cost = work.cost[columns] / scale
    order = np.lexsort((cost, group))
    columns, group, scale, cost = columns[order], group[order], scale[order], cost[order]
    joins_next = (np.diff(group) == 0) & (np.diff(cost) <= SAME_COST * np.abs(cost[1:]))
    position = np.arange(joins_next.size)
    run_start = np.maximum.accumulate(np.where(joins_next, 0, position + 1))
    first = position[joins_next & ((position - run_start) % 2 == 0)]
    if not first.size:
        return
    # The longer column survives, so that the other's reduced cost is the more exact one.
    swap = np.abs(scale[first]) < np.abs(scale[first + 1])
    survivors, merged = columns[first + swap], columns[first + ~swap]
    yield RelyOnLinearity(np.append(survivors, merged))
    yield MergeColumns(survivors, merged, scale[first + ~swap] / scale[first + swap])
