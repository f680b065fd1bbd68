"""The rules that restate linear rows. They run last, on what Ipopt would otherwise see."""

import numpy as np
from scipy.sparse import eye_array

from ...model.arrays import NO_INDICES
from ...nlp.rewrite import LinearRows
from ...numerics import sparse
from ..ledger import EXACT
from ..schedule import counted
from ..workspace import Workspace
from .columns.split_dense import split_dense_columns
from .rows.sparsify import sparsify

REWRITES = {"sparsify": sparsify, "split_dense_columns": split_dense_columns}


def rewrite_linear_rows(work: Workspace) -> LinearRows | None:
    names = [name for name in REWRITES if work.options.uses(name)]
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
    part, mix = matrix[rows][:, np.flatnonzero(work.live_columns)], eye_array(rows.size, format="csr")
    linear = original = LinearRows(
        positions, part, work.offset[rows], work.limits[EXACT][:, rows], mix, NO_INDICES
    )
    for name in names:
        with counted(work, name) as statistics:
            before, linear = linear, REWRITES[name](linear)
            statistics.variables = statistics.rows = before.copies_of.size - linear.copies_of.size
            statistics.nonzeros = before.matrix.nnz - linear.matrix.nnz
    return None if linear is original else linear
