"""`auto`: eliminate a variable only where that makes the KKT matrix cheaper."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...graph import sparse
from ...model.arrays import Floats, Indices, Mask
from ...reduced.plan import Definitions
from ...report import count_rejections
from ..workspace import Workspace
from .candidates import Candidates
from .degree import short_row_cost
from .rounds import choose_in_rounds


class Allowance(NamedTuple):
    nonzeros_per_pivot: int
    row_length: int


# An elimination takes two rows and columns out of the KKT matrix, which is worth a few nonzeros.
# The first allowance is the fastest; the others serve restarts.
ALLOWANCES = (Allowance(6, 8), Allowance(14, 8), Allowance(30, 12), Allowance(80, 16), Allowance(300, 30))
MIN_STRENGTH = 1e-3
# Each level costs a call of `constraints` per point, and long chains are single shooting.
MAX_LEVELS = 5
MIN_SHARE_PER_LEVEL = 0.005


class CostModel:
    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        allowance = ALLOWANCES[work.caution.allowance]
        short = sparse.row_counts(work.matrix) <= allowance.row_length
        candidates = Candidates.of(work, work.matrix, short & work.is_linear)
        # Rows of two variables cause no fill and their bounds move over, so they always pay.
        longer = 1e4 + _price(allowance, work.is_bounded, candidates, work.curvature)
        return candidates, np.where(candidates.row_length <= 2, short_row_cost(candidates), longer)

    def choose_definitions(self, work: Workspace) -> Definitions:
        rows, columns = _choose(work, work.is_bounded)
        definitions = Definitions.of(work.matrix, rows, columns)
        while (surplus := _not_worth_their_level(work, definitions)).any():
            definitions = Definitions.of(
                work.matrix, definitions.rows[~surplus], definitions.columns[~surplus]
            )
        count_rejections(work.report, "pivot: not worth another level", rows.size - definitions.rows.size)
        _count_refusals(work, rows)
        return definitions


def wanted_if_free(work: Workspace, columns: Mask) -> tuple[Indices, Indices]:
    """The pivots that would be chosen if the bounded `columns` had no bounds."""
    return _choose(work, work.is_bounded & ~columns)


def _choose(work: Workspace, bounded: Mask) -> tuple[Indices, Indices]:
    allowance = ALLOWANCES[work.caution.allowance]
    return choose_in_rounds(work, partial(_price, allowance, bounded), allowance.row_length, bounded)


def _price(allowance: Allowance, bounded: Mask, candidates: Candidates, curvature: Floats) -> Floats:
    """A bounded pivot leaves an inequality and its slack behind, so the matrix would not shrink."""
    growth = candidates.growth(curvature)
    pays = (growth <= allowance.nonzeros_per_pivot) & (candidates.strength >= MIN_STRENGTH)
    return np.where(pays & ~bounded[candidates.columns], growth, np.inf)


def _not_worth_their_level(work: Workspace, definitions: Definitions) -> Mask:
    if definitions.depth > MAX_LEVELS:
        return definitions.levels % (MAX_LEVELS + 1) == MAX_LEVELS
    from_here_on = np.cumsum(np.bincount(definitions.levels)[::-1])[::-1]
    return from_here_on[definitions.levels] < MIN_SHARE_PER_LEVEL * work.live_columns.sum()


def _count_refusals(work: Workspace, chosen_rows: Indices) -> None:
    """Why each remaining equality defines nothing, judged by its best candidate."""
    remaining = work.removable_rows & work.is_equality
    remaining[chosen_rows] = False
    candidates = Candidates.of(work, work.matrix, remaining)
    free = ~work.is_bounded[candidates.columns]
    any_pivot, any_free, any_strong = (
        int(np.count_nonzero(np.bincount(candidates.rows[passes])))
        for passes in (slice(None), free, free & (candidates.strength >= MIN_STRENGTH))
    )
    count_rejections(work.report, "pivot: no constant coefficient in the row", remaining.sum() - any_pivot)
    count_rejections(work.report, "pivot: its bounds would become a row", any_pivot - any_free)
    count_rejections(work.report, "pivot: too small beside its row", any_free - any_strong)
    count_rejections(work.report, "pivot: too much fill, or taken by another row", any_strong)
