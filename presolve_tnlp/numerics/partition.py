"""Matching, the Dulmage-Mendelsohn partition and block triangular form of an incidence matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from .order import components, levels, reachable
from .sparse import Array, row_counts, take_rows, with_values

UNMATCHED = -1


def maximum_matching(incidence: csr_array) -> Array:
    """The column matched to each row, or UNMATCHED. Only the pattern counts."""
    pattern = with_values(incidence, np.ones(incidence.nnz, np.int8))
    return maximum_bipartite_matching(pattern, perm_type="column").astype(np.intp)


def strongest_matching(strengths: csr_array) -> Array:
    """A maximum matching that gives its rows the largest product of entries, which lie in [0, 1]."""
    column_of_row = maximum_matching(strengths)
    rows = np.flatnonzero(column_of_row != UNMATCHED)
    if rows.size:
        part = take_rows(strengths, rows)
        # Whole numbers, because SciPy's search can cycle on rounding errors.
        cost = np.round(1 - 4 * np.log(np.clip(np.nan_to_num(np.abs(part.data)), 1e-20, 1.0)))
        column_of_row[rows] = min_weight_full_bipartite_matching(with_values(part, cost))[1]
    return column_of_row


@dataclass(frozen=True)
class Partition:
    """Masks of the under- and overdetermined parts. The rest is square. Empty rows are in no part."""

    under_rows: Array
    under_columns: Array
    over_rows: Array
    over_columns: Array


def dulmage_mendelsohn(incidence: csr_array, column_of_row: Array) -> Partition:
    matched = column_of_row != UNMATCHED
    owners = column_of_row.repeat(row_counts(incidence))
    in_matched_row = owners != UNMATCHED
    inputs, outputs = incidence.indices[in_matched_row], owners[in_matched_row]

    spare = np.ones(incidence.shape[1], dtype=bool)
    spare[column_of_row[matched]] = False
    under_columns = reachable(inputs, outputs, spare)

    contested = np.zeros(incidence.shape[1], dtype=bool)
    contested[incidence.indices[~in_matched_row]] = True
    over_columns = reachable(outputs, inputs, contested)
    over_rows = np.where(matched, over_columns[column_of_row], row_counts(incidence) > 0)
    return Partition(matched & under_columns[column_of_row], under_columns, over_rows, over_columns)


def dependencies(incidence: csr_array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Edges between the pairs (rows[k], columns[k]): from the pair that defines a column to its users."""
    pair_of_row = np.full(incidence.shape[0], UNMATCHED)
    pair_of_column = np.full(incidence.shape[1], UNMATCHED)
    pair_of_row[rows] = pair_of_column[columns] = np.arange(rows.size)
    tails, heads = pair_of_column[incidence.indices], np.repeat(pair_of_row, row_counts(incidence))
    keep = (tails != UNMATCHED) & (heads != UNMATCHED) & (tails != heads)
    return tails[keep], heads[keep]


@dataclass(frozen=True)
class BlockOrder:
    """The irreducible blocks of matched pairs, and the edges from each block to those that need it."""

    count: int
    block_of_pair: Array
    tails: Array
    heads: Array

    @classmethod
    def of(cls, incidence: csr_array, rows: Array, columns: Array) -> "BlockOrder":
        tails, heads = dependencies(incidence, rows, columns)
        count, block = components(tails, heads, rows.size, strong=True)
        between = block[tails] != block[heads]
        return cls(count, block, block[tails[between]], block[heads[between]])

    @property
    def sizes(self) -> Array:
        return np.bincount(self.block_of_pair, minlength=self.count)

    def levels(self) -> Array:
        """Blocks of one level are independent, and need only lower levels."""
        return levels(self.tails, self.heads, self.count)

    def downstream(self, blocks: Array) -> Array:
        return reachable(self.tails, self.heads, blocks)

    def components(self, among: Array) -> Array:
        """Labels that are equal for blocks connected through the `among` mask."""
        inside = among[self.tails] & among[self.heads]
        return components(self.tails[inside], self.heads[inside], self.count)[1]
