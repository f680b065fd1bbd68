"""Choosing nonlinear definitions in rounds, following the fill that each round causes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....model.arrays import NO_INDICES, Floats, Indices, Mask
from ....numerics import sparse
from ....numerics.clock import checkpoint
from ....numerics.csr import Csr
from ....numerics.pivots import elimination_matrix, independent_pivots
from ...workspace import Workspace, bound_rows, spread
from .candidates import Candidates

Pricing = Callable[[Candidates, Floats], Floats]


# Along a band each pivot can open the way to just one more, and every round reads the whole matrix.
SLIGHT_SHARE, MAX_SLIGHT_ROUNDS = 0.005, 8
MAX_ROUNDS = 500


class Patience:
    """Ends the rounds of `"auto"` when they have become a trickle, and any others after very many."""

    def __init__(self, work: Workspace) -> None:
        self._least = (
            SLIGHT_SHARE * np.count_nonzero(work.live_columns) * (work.options.aggregation == "auto")
        )
        self._slight_rounds, self._rounds = 0, len(work.pivots)

    def lasts(self, pivots: int) -> bool:
        self._slight_rounds += bool(pivots < self._least)
        self._rounds += 1
        return self._slight_rounds <= MAX_SLIGHT_ROUNDS and self._rounds <= MAX_ROUNDS


class Choice(NamedTuple):
    pivots: tuple[Indices, Indices]
    nonzeros_left: int


def choose_in_rounds(work: Workspace, price: Pricing, max_row_length: int, bounded: Mask) -> Choice:
    """`price` gets the candidates and the Hessian counts; an infinite price refuses a pivot."""
    matrix, curvature = work.matrix, work.curvature
    chosen_rows, chosen_columns = [NO_INDICES], [NO_INDICES]
    patience = Patience(work)
    while patience.lasts(chosen_rows[-1].size):
        checkpoint()
        candidates = Candidates.of(
            work, matrix, (sparse.row_counts(matrix) <= max_row_length) & work.user_rows
        )
        cost = price(candidates, curvature)
        usable = np.isfinite(cost)
        if not usable.any():
            break
        rows, columns = candidates.rows[usable], candidates.columns[usable]
        chosen = independent_pivots(matrix, rows, columns, cost[usable])
        chosen = chosen[np.argsort(columns[chosen])]
        chosen_rows.append(rows[chosen])
        chosen_columns.append(columns[chosen])
        matrix, transform = _eliminate(work, matrix, rows[chosen], columns[chosen], bounded)
        curvature = spread(curvature, transform)
    return Choice((np.concatenate(chosen_rows), np.concatenate(chosen_columns)), matrix.nnz)


def _eliminate(
    work: Workspace, matrix: Csr, rows: Indices, columns: Indices, bounded: Mask
) -> tuple[Csr, Csr]:
    transform = elimination_matrix(matrix, rows, columns)[0]
    # Whatever passes through a definition counts as varying, so later pivots stay in their own rows.
    transform.data[sparse.expand(transform.indptr, columns)[1]] = np.nan
    remaining = np.ones(matrix.shape[0], dtype=bool)
    remaining[rows] = False
    matrix = sparse.keep_rows(matrix, remaining)
    if bounded[columns].any():
        matrix = matrix + bound_rows(work, columns[bounded[columns]])
    return matrix @ transform, transform
