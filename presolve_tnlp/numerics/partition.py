"""Matching, the Dulmage-Mendelsohn partition and block triangular form of an incidence matrix."""

from dataclasses import dataclass

import numpy as np

from ._graph import match
from ._pivots import dependencies
from .csr import Csr
from .order import components, levels, reachable
from .sparse import Array, keep_entries, row_counts

UNMATCHED = -1


def maximum_matching(incidence: Csr, start: Array | None = None) -> Array:
    """The column matched to each row, or UNMATCHED. Only the pattern counts. It extends `start`."""
    found = np.array(np.full(incidence.shape[0], UNMATCHED) if start is None else start, np.intc)
    indptr, indices = (np.ascontiguousarray(part, np.intc) for part in (incidence.indptr, incidence.indices))
    match(indptr, indices, incidence.shape[1], found)
    return found.astype(np.intp)


def strongest_matching(strengths: Csr) -> Array:
    """A maximum matching that takes weaker entries only where it must. The entries lie in [-1, 1]."""
    sizes, found = np.nan_to_num(np.abs(strengths.data)), None
    for least in (0.99, 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-14):
        found = maximum_matching(keep_entries(strengths, sizes >= least), found)
    return maximum_matching(strengths, found)


@dataclass(frozen=True)
class Partition:
    """Masks of the under- and overdetermined parts. The rest is square. Empty rows are in no part."""

    under_rows: Array
    under_columns: Array
    over_rows: Array
    over_columns: Array


def connected_parts(rows: Array, columns: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """A label for each row and each column, equal where a path through these entries joins them."""
    labels = components(rows, shape[0] + columns, sum(shape))[1]
    return labels[: shape[0]], labels[shape[0] :]


def dulmage_mendelsohn(incidence: Csr, column_of_row: Array) -> Partition:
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


@dataclass(frozen=True)
class BlockOrder:
    """The irreducible blocks of matched pairs, and the edges from each block to those that need it."""

    count: int
    block_of_pair: Array
    tails: Array
    heads: Array

    @classmethod
    def of(cls, incidence: Csr, rows: Array, columns: Array) -> "BlockOrder":
        tails, heads = dependencies(incidence, rows, columns)
        count, block = components(tails, heads, rows.size, strong=True)
        between = block[tails] != block[heads]
        return cls(count, block, block[tails[between]], block[heads[between]])

    @property
    def sizes(self) -> Array:
        return np.bincount(self.block_of_pair, minlength=self.count)

    @property
    def ranks(self) -> Array:
        """Per pair, a number for its block that is higher than those of the blocks that it needs."""
        return self.count - 1 - self.block_of_pair

    def levels(self) -> Array:
        """Blocks of one level are independent, and need only lower levels."""
        return levels(self.tails, self.heads, self.count)

    def downstream(self, blocks: Array) -> Array:
        return reachable(self.tails, self.heads, blocks)

    def components(self, among: Array) -> Array:
        """Labels that are equal for blocks connected through the `among` mask."""
        inside = among[self.tails] & among[self.heads]
        return components(self.tails[inside], self.heads[inside], self.count)[1]
