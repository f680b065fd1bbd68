"""GR and LM of Naik et al.: one large triangular set of pivots, whatever the fill."""

import numpy as np

from ....model.arrays import Floats, Indices, Mask, mask_of
from ....numerics import sparse
from ....numerics.partition import UNMATCHED, BlockOrder, maximum_matching
from ....numerics.pivots import greedy_triangular
from ....plan.plan import Definitions
from ...reductions import Reductions, Reserve
from ...workspace import Workspace
from .candidates import Candidates

# A maximum matching gladly takes a pivot that would amplify its row's inputs a millionfold.
MIN_STRENGTH = 1e-4


class Reserved:
    """Takes the pivots that `reserve_pivots` picked. Any order of elimination keeps the rest triangular."""

    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        candidates = Candidates.of(work, work.matrix, work.is_linear)
        return candidates, np.where(work.own_row[candidates.columns] == candidates.rows, 0.0, np.inf)

    def choose_definitions(self, work: Workspace) -> Definitions:
        candidates = Candidates.of(work, work.matrix, work.user_rows)
        picked = work.own_row[candidates.columns] == candidates.rows
        return Definitions.of(work.matrix, candidates.rows[picked], candidates.columns[picked])


def reserve_pivots(work: Workspace) -> Reductions:
    matrix, candidates = work.matrix, Candidates.of(work, work.matrix, work.user_rows)
    if work.options.aggregation == "gr":
        entries = greedy_triangular(matrix, mask_of(candidates.entries, matrix.nnz))
    else:
        entries = _torn_matching(
            work, mask_of(candidates.entries[candidates.strength >= MIN_STRENGTH], matrix.nnz)
        )
    yield Reserve(sparse.entry_rows(matrix)[entries], matrix.indices[entries])


def _torn_matching(work: Workspace, eligible: Mask) -> Indices:
    matrix = work.matrix
    column_of_row = maximum_matching(sparse.keep_entries(matrix, eligible))
    rows = np.flatnonzero(column_of_row != UNMATCHED)
    order = BlockOrder.of(matrix, rows, column_of_row[rows])
    work.report.matching_bounds = (int(order.count), rows.size)

    # Cut down to its diagonal blocks, the matrix lets one greedy pass tear all of them.
    row_block, column_block = np.full(matrix.shape[0], -1), np.full(work.n, -2)
    row_block[rows] = column_block[column_of_row[rows]] = order.block_of_pair
    inside = row_block[sparse.entry_rows(matrix)] == column_block[matrix.indices]
    return np.flatnonzero(inside)[greedy_triangular(sparse.keep_entries(matrix, inside), eligible[inside])]
