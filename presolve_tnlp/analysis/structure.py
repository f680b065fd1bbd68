"""The Dulmage-Mendelsohn parts and the block order of a problem's equalities."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Indices, Mask, mask_of
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.partition import (
    UNMATCHED,
    BlockOrder,
    Partition,
    connected_parts,
    dulmage_mendelsohn,
    maximum_matching,
)

OVER, SQUARE, UNDER, REST = range(4)


@dataclass(frozen=True)
class Structure:
    """`row_order` and `column_order` make `incidence` block lower triangular, with the inequalities last."""

    incidence: Csr
    is_equality: Mask
    parts: Partition
    block_sizes: Indices
    row_order: Indices
    column_order: Indices

    @classmethod
    def of(cls, incidence: Csr, is_equality: Mask) -> "Structure":
        equalities = sparse.keep_rows(incidence, is_equality)
        column_of_row = maximum_matching(equalities)
        parts = dulmage_mendelsohn(equalities, column_of_row)
        rows = np.flatnonzero(column_of_row != UNMATCHED)
        columns = column_of_row[rows]
        order = BlockOrder.of(equalities, rows, columns)
        is_square = ~(parts.under_rows | parts.over_rows)[rows]
        sizes = order.sizes[np.unique(order.block_of_pair[is_square])]

        # Blocks come in the order of a depth-first search, which keeps neighbours together.
        row_key, column_key = np.full(incidence.shape[0], -1.0), np.full(incidence.shape[1], np.inf)
        rank = np.empty(rows.size)
        rank[np.lexsort((rows, -order.block_of_pair))] = np.arange(rows.size)
        row_key[rows] = column_key[columns] = rank
        # What is unmatched goes next to the first row that needs it, or the last column that it needs.
        entry_rows, spare = sparse.entry_rows(equalities), ~mask_of(columns, incidence.shape[1])
        uses = spare[equalities.indices]
        np.minimum.at(column_key, equalities.indices[uses], row_key[entry_rows[uses]] - 0.5)
        last = sparse.group_max(
            sparse.entry_rows(incidence), column_key[incidence.indices], incidence.shape[0]
        )
        row_key = np.where(row_key < 0, last + 0.5, row_key)

        row_part = np.select([~is_equality, parts.over_rows, parts.under_rows], [REST, OVER, UNDER], SQUARE)
        column_part = np.select([parts.over_columns, parts.under_columns], [OVER, UNDER], SQUARE)
        return cls(
            incidence,
            is_equality,
            parts,
            sizes,
            np.lexsort((row_key, row_part)),
            np.lexsort((column_key, column_part)),
        )

    def undecided(self, in_objective: Mask, is_free: Mask) -> tuple[Mask, Mask]:
        """The equalities and variables with freedom that no row links to the objective."""
        rows, columns = sparse.entry_rows(self.incidence), self.incidence.indices
        is_open = self.parts.under_columns & is_free
        links = is_open[columns]
        of_row, of_column = connected_parts(rows[links], columns[links], self.incidence.shape)
        decided = of_column[in_objective & is_open]
        return self.parts.under_rows & ~np.isin(of_row, decided), is_open & ~np.isin(of_column, decided)
