"""Of parallel linear rows one stays, with the tightest limits. `MovedLimits` is the undo."""

import numpy as np

from ....numerics import sparse
from ....numerics.parallel import parallel_rows
from ...reductions import MergeRows, Reductions
from ...workspace import Workspace


def remove_duplicate_rows(work: Workspace) -> Reductions:
    rows = np.flatnonzero(work.removable_rows & work.is_linear & (sparse.row_counts(work.matrix) > 0))
    if rows.size < 2:
        return
    followers, leaders, ratios = parallel_rows(work.matrix, rows)
    if followers.size:
        yield MergeRows(followers, leaders, ratios, work.offset[followers] - ratios * work.offset[leaders])
