"""GR and LM of Naik et al.: one large triangular set of pivots, whatever the fill."""

from abc import ABC, abstractmethod

import numpy as np

from ....model.arrays import Floats, Indices, mask_of
from ....numerics import sparse
from ....numerics.partition import UNMATCHED, BlockOrder, maximum_matching
from ....numerics.pivots import greedy_triangular
from ....plan.plan import Definitions
from ...workspace import Workspace
from .candidates import Candidates

# A maximum matching gladly takes a pivot that would amplify its row's inputs a millionfold.
MIN_STRENGTH = 1e-4


class _ChosenOnce(ABC):
    """The set is picked on the first call. Any order of elimination keeps the rest triangular."""

    def __init__(self) -> None:
        self._column_of_row: Indices | None = None

    @abstractmethod
    def _pick(self, work: Workspace, candidates: Candidates) -> tuple[Indices, Indices]: ...

    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        candidates = Candidates.of(work, work.matrix, work.is_linear)
        picked = self._picked(work)[candidates.rows] == candidates.columns
        return candidates, np.where(picked, 0.0, np.inf)

    def choose_definitions(self, work: Workspace) -> Definitions:
        candidates = Candidates.of(work, work.matrix, work.user_rows)
        picked = self._picked(work)[candidates.rows] == candidates.columns
        return Definitions.of(work.matrix, candidates.rows[picked], candidates.columns[picked])

    def _picked(self, work: Workspace) -> Indices:
        if self._column_of_row is None:
            rows, columns = self._pick(work, Candidates.of(work, work.matrix, work.user_rows))
            self._column_of_row = np.full(work.matrix.shape[0], UNMATCHED)
            self._column_of_row[rows] = columns
        return self._column_of_row


class Greedy(_ChosenOnce):
    def _pick(self, work: Workspace, candidates: Candidates) -> tuple[Indices, Indices]:
        entries = greedy_triangular(work.matrix, mask_of(candidates.entries, work.matrix.nnz))
        return sparse.entry_rows(work.matrix)[entries], work.matrix.indices[entries]


class LinearMatching(_ChosenOnce):
    def _pick(self, work: Workspace, candidates: Candidates) -> tuple[Indices, Indices]:
        matrix = work.matrix
        eligible = mask_of(candidates.entries[candidates.strength >= MIN_STRENGTH], matrix.nnz)
        column_of_row = maximum_matching(sparse.keep_entries(matrix, eligible))
        rows = np.flatnonzero(column_of_row != UNMATCHED)
        order = BlockOrder.of(matrix, rows, column_of_row[rows])
        work.report.matching_bounds = (int(order.count), rows.size)

        # Cut down to its diagonal blocks, the matrix lets one greedy pass tear all of them.
        row_block, column_block = np.full(matrix.shape[0], -1), np.full(work.n, -2)
        row_block[rows] = column_block[column_of_row[rows]] = order.block_of_pair
        entry_rows = sparse.entry_rows(matrix)
        inside = row_block[entry_rows] == column_block[matrix.indices]
        torn = greedy_triangular(sparse.keep_entries(matrix, inside), eligible[inside])
        entries = np.flatnonzero(inside)[torn]
        return entry_rows[entries], matrix.indices[entries]
