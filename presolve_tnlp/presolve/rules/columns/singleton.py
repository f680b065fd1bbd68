"""A linear variable in one linear row is eliminated through that row. The adjoint solve is the undo.

Bounds that the row implies vanish with it; any others take the row's place. An inequality
qualifies if the variable's cost drives it against that row and its own bound cannot stop it first.
"""

import numpy as np

from ....model.arrays import mask_of
from ....model.limits import LOWER, UPPER
from ....numerics import sparse
from ...reductions import Reductions, RelyOnLinearity, Substitute
from ...workspace import EXACT, Workspace
from ..aggregation.candidates import compact_pivots, tame_pivots
from .implied import ImpliedBounds
from .shadow_prices import make_equalities


def remove_singleton_columns(work: Workspace) -> Reductions:
    matrix, height = work.matrix, work.matrix.shape[0]
    is_singleton = work.linear_columns & (sparse.column_counts(matrix) == 1)
    if not is_singleton.any():
        return
    having = mask_of(sparse.entry_rows(matrix)[is_singleton[matrix.indices]], height)
    implied = ImpliedBounds(work, having & work.removable_rows & work.is_linear)
    rows, columns, sizes = implied.rows, implied.columns, np.abs(implied.coefficients)
    is_open = implied.holds | implied.is_absent

    cost, is_negative = work.cost[columns], implied.coefficients < 0
    has_side = np.isfinite(work.limits[EXACT])
    up = (cost <= 0) & is_open[UPPER] & has_side[UPPER ^ is_negative, rows]
    down = (cost >= 0) & is_open[LOWER] & has_side[LOWER ^ is_negative, rows]
    strength = sizes / sparse.group_max(rows, sizes, height)[rows]
    usable = (
        is_singleton[columns]
        & (work.is_equality[rows] | up | down)
        & tame_pivots(work, columns, strength, 0 * strength)
        & compact_pivots(work, rows, columns)
    )
    # Trading a bounded variable for Ipopt's slack costs iterations, unless it is the slack of an LP.
    is_slack = (cost == 0) & work.is_linear[work.live_rows].all()
    usable &= is_open.all(axis=0) | ~work.is_equality[rows] | is_slack
    entries = np.flatnonzero(usable)
    merit = 10.0 * is_open.sum(axis=0) + (cost == 0) + strength
    chosen = entries[sparse.group_argmin(rows[entries], -merit[entries], height)]
    if not chosen.size:
        return

    sides, local = np.nonzero(implied.holds[:, chosen])
    yield from implied.drop(sides, chosen[local])
    driven = chosen[~work.is_equality[rows[chosen]]]
    yield make_equalities(work, rows[driven], (up ^ is_negative)[driven].astype(int))
    yield RelyOnLinearity(columns[driven])
    yield Substitute(rows[chosen], columns[chosen])
