"""Keeping an implication true although Ipopt relaxes the bounds that it rests on."""

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import OUTWARD
from ....numerics import sparse
from ....numerics.activity import extreme_sides
from ...reductions import SetLimits
from ...workspace import EXACT, LOOSE, Workspace


def rely_on_bounds(work: Workspace, rows: Indices, sides: Indices) -> SetLimits:
    """The bounds imply these sides of `rows`, which are about to go."""
    owner, entries, bound_sides = extreme_sides(work.matrix, rows, sides)
    weights, bounds = work.matrix.data[entries], work.m + work.matrix.indices[entries]
    extreme = work.offset[rows] + sparse.group_sum(
        owner, weights * work.limits[EXACT, bound_sides, bounds], rows.size
    )
    room = OUTWARD[sides, 0] * (work.limits[LOOSE, sides, rows] - extreme)
    return share_room(work, room, owner, bound_sides, bounds, np.abs(weights))


def share_room(
    work: Workspace, room: Floats, owner: Indices, sides: Indices, rows: Indices, weights: Floats
) -> SetLimits:
    """Shrink the relaxation of the limits (sides, rows) until each owner's weighted sum fits its room.

    A hundred bounds relaxed by 1e-8 would otherwise let their sum miss its dropped limit by 1e-6.
    """
    outward, exact = OUTWARD[sides, 0], work.limits[EXACT, sides, rows]
    give = outward * (work.limits[LOOSE, sides, rows] - exact)
    total = sparse.group_sum(owner, weights * np.maximum(give, 0.0), room.size)
    share = np.where(total > room, np.maximum(room, 0.0) / total, 1.0)[owner]
    cut = np.flatnonzero((share < 1) & (give > 0))
    cut = cut[sparse.group_argmin(2 * rows[cut] + sides[cut], share[cut], 2 * work.limits.shape[2])]
    return SetLimits((LOOSE, sides[cut], rows[cut]), (exact + outward * give * share)[cut])
