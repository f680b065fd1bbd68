"""The rules that restate linear rows. They run last, on what Ipopt would otherwise see."""

import numpy as np

from ..model.arrays import NO_INDICES
from ..numerics import sparse
from ..numerics.csr import Csr
from ..plan.plan import LinearRows
from ..plan.registry import RULES
from .schedule import counted, load
from .workspace import EXACT, Workspace


def rewrite_linear_rows(work: Workspace, names: list[str]) -> LinearRows | None:
    if not names:
        return None
    matrix, live = work.matrix, np.flatnonzero(work.live_rows)
    has_definition = sparse.group_any(
        sparse.entry_rows(matrix), ~work.live_columns[matrix.indices], matrix.shape[0]
    )
    positions = np.flatnonzero(
        (work.is_linear & ~work.kept_rows & ~has_definition & (sparse.row_counts(matrix) > 0))[live]
    )
    rows = live[positions]
    part, mix = matrix[rows][:, np.flatnonzero(work.live_columns)], Csr.from_diagonal(np.ones(rows.size))
    linear = original = LinearRows(
        positions, part, work.offset[rows], work.limits[EXACT][:, rows], mix, NO_INDICES
    )
    for name in names:
        with counted(work, name) as statistics:
            before, linear = linear, load(RULES[name].home)(linear)
            statistics.variables = statistics.rows = before.copies_of.size - linear.copies_of.size
            statistics.nonzeros = before.matrix.nnz - linear.matrix.nnz
    return None if linear is original else linear
