"""Of parallel linear rows one stays, with the tightest limits. `MovedLimits` is the undo."""

import numpy as np

from ....numerics import sparse
from ....numerics.parallel import parallel_rows
from ...moved_limits import move_limits
from ...workspace import Workspace


def remove_duplicate_rows(work: Workspace) -> bool:
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(work.matrix) > 0))
    if rows.size < 2:
        return False
    followers, leaders, ratios = parallel_rows(work.matrix, rows)
    if followers.size:
        move_limits(work, followers, leaders, ratios, work.offset[followers] - ratios * work.offset[leaders])
        work.drop_rows(followers)
    return bool(followers.size)
