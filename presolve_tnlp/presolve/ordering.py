"""The order in which Ipopt gets the variables.

MUMPS breaks ties in its own ordering by index. Where the equalities form a long chain, as time steps
do, it factorises up to twice as fast with the end of the chain first (docs/how-it-works.md).
"""

import numpy as np

from ..model.arrays import Indices
from ..numerics.csr import Csr
from ..numerics.partition import UNMATCHED, BlockOrder, maximum_matching

MIN_COLUMNS, MIN_CHAIN = 2000, 10


def effects_before_causes(equalities: Csr, columns: Indices) -> Indices:
    """`columns` by descending level in the block triangular form, with the unmatched ones last."""
    column_of_row = maximum_matching(equalities)
    rows = np.flatnonzero(column_of_row != UNMATCHED)
    order = BlockOrder.of(equalities, rows, column_of_row[rows])
    level = np.full(equalities.shape[1], -1)
    level[column_of_row[rows]] = order.levels()[order.block_of_pair]
    return columns[np.argsort(-level[columns], kind="stable")] if level.max() >= MIN_CHAIN else columns
