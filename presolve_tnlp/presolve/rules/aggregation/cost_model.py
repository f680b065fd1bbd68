"""`auto`: eliminate a variable only where that makes the KKT matrix cheaper."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....model.arrays import NO_INDICES, Floats, Indices, Mask
from ....numerics import sparse
from ....plan.plan import NO_DEFINITIONS, Definitions
from ....plan.report import count_rejections
from ...workspace import Workspace
from .candidates import Candidates, tame_pivots
from .degree import short_row_cost
from .rounds import choose_in_rounds


class Allowance(NamedTuple):
    nonzeros_per_pivot: int
    row_length: int


# An elimination takes two rows and columns out of the KKT matrix, which is worth a few nonzeros.
# The first allowance is the fastest; the others serve restarts.
ALLOWANCES = (Allowance(6, 8), Allowance(14, 8), Allowance(30, 12), Allowance(80, 16), Allowance(300, 30))
# The definitions that a modeller wrote share their inputs, so most of the estimated fill coincides.
AS_WRITTEN = ALLOWANCES[3]
# Each level costs a call of `constraints` per point, and long chains are single shooting.
MAX_LEVELS = 5
MIN_SHARE_PER_LEVEL = 0.005


class CostModel:
    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        allowance = ALLOWANCES[work.caution.allowance]
        short = sparse.row_counts(work.matrix) <= allowance.row_length
        candidates = Candidates.of(work, work.matrix, short & work.is_linear)
        # Rows of two variables cause no fill and their bounds move over, so they always pay.
        longer = 1e4 + _price(work, work.is_bounded, candidates, work.curvature)
        is_short = (candidates.row_length <= 2) & candidates.is_tame
        if (is_reserved := _is_reserved(work, candidates.columns)).any():
            is_short &= ~sparse.group_any(candidates.rows, is_reserved, work.matrix.shape[0])[candidates.rows]
        return candidates, np.where(is_short, short_row_cost(candidates), longer)

    def choose_definitions(self, work: Workspace) -> Definitions:
        if work.caution.most_levels == 0:
            return NO_DEFINITIONS
        chosen, columns = _choose(work, work.is_bounded)
        rows = chosen
        definitions = Definitions.of(work.matrix, rows, columns)
        if (is_wild := _grow_too_much(work, definitions)).any():
            count_rejections(work.report, "pivot: its chain would grow too much", is_wild.sum())
            rows, columns = definitions.rows[~is_wild], definitions.columns[~is_wild]
            definitions = Definitions.of(work.matrix, rows, columns)
        while (surplus := _not_worth_their_level(work, definitions)).any():
            definitions = Definitions.of(
                work.matrix, definitions.rows[~surplus], definitions.columns[~surplus]
            )
        count_rejections(work.report, "pivot: not worth another level", rows.size - definitions.rows.size)
        _count_refusals(work, chosen)
        return definitions


def wanted_if_free(work: Workspace, columns: Mask) -> tuple[Indices, Indices]:
    """The pivots that would be chosen if the bounded `columns` had no bounds."""
    return _choose(work, work.is_bounded & ~columns)


def definitions_as_written(work: Workspace, columns: Mask, at_least: float) -> tuple[Indices, Indices]:
    """Round by round, the rows with just one pivot to offer if the bounded `columns` had no bounds.

    There are none if they add fill, or unless `at_least` of the `columns` start off the first round.
    """
    bounded = work.is_bounded & ~columns

    def price(candidates: Candidates, curvature: Floats) -> Floats:
        usable, growth = _is_usable(bounded, candidates), candidates.growth(curvature)
        is_alone = np.bincount(candidates.rows, usable)[candidates.rows] == 1
        return np.where(usable & is_alone & (growth <= AS_WRITTEN.nonzeros_per_pivot), growth, np.inf)

    first = Candidates.of(work, work.matrix, ~work.is_linear)
    if np.count_nonzero(np.isfinite(price(first, work.curvature)) & columns[first.columns]) < at_least:
        return NO_INDICES, NO_INDICES
    choice = choose_in_rounds(work, price, ALLOWANCES[0].row_length, bounded)
    return choice.pivots if choice.nonzeros_left <= work.matrix.nnz else (NO_INDICES, NO_INDICES)


def _choose(work: Workspace, bounded: Mask) -> tuple[Indices, Indices]:
    row_length = ALLOWANCES[work.caution.allowance].row_length
    return choose_in_rounds(work, partial(_price, work, bounded), row_length, bounded).pivots


def _price(work: Workspace, bounded: Mask, candidates: Candidates, curvature: Floats) -> Floats:
    growth = candidates.growth(curvature)
    pays = growth <= ALLOWANCES[work.caution.allowance].nonzeros_per_pivot
    if (is_reserved := _is_reserved(work, candidates.columns)).any():
        pays = np.where(is_reserved, work.own_row[candidates.columns] == candidates.rows, pays)
    return np.where(pays & _is_usable(bounded, candidates), growth, np.inf)


def _is_reserved(work: Workspace, columns: Indices) -> Mask:
    rows = work.own_row[columns]
    return (rows >= 0) & work.live_rows[rows]


def _is_usable(bounded: Mask, candidates: Candidates) -> Mask:
    """A bounded pivot leaves an inequality and its slack behind, so the matrix would not shrink."""
    return ~bounded[candidates.columns] & candidates.is_tame


def _grow_too_much(work: Workspace, definitions: Definitions) -> Mask:
    """By the slopes at the start, level by level. A variable that stays begins a new chain."""
    at, is_wild = work.task.at_start, np.zeros(definitions.rows.size, dtype=bool)
    if at is None or not definitions.depth:
        return is_wild
    slopes = sparse.take_rows(at.extended_jacobian, definitions.rows) @ work.substitution
    owner, inputs = sparse.entry_rows(slopes), slopes.indices
    ratios = np.nan_to_num(np.abs(slopes.data / definitions.pivots[owner])) * (
        inputs != definitions.columns[owner]
    )
    units, growth = work.task.units, np.ones((2, work.n))
    ratios = np.array([ratios, ratios * units[inputs] / units[definitions.columns[owner]]])
    for span in definitions.spans():
        entries, columns = slice(*slopes.indptr[[span.start, span.stop]]), definitions.columns[span]
        terms = ratios[:, entries] * growth[:, inputs[entries]]
        found = np.array(
            [sparse.group_max(owner[entries] - span.start, part, columns.size, 1.0) for part in terms]
        )
        is_wild[span] = ~tame_pivots(work, columns, *(1 / found)) & ~_is_reserved(work, columns)
        growth[:, columns] = np.where(is_wild[span], 1.0, found)
    return is_wild


def _not_worth_their_level(work: Workspace, definitions: Definitions) -> Mask:
    if definitions.depth > (most := work.caution.most_levels or MAX_LEVELS):
        return definitions.levels % (most + 1) == most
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
        for passes in (slice(None), free, _is_usable(work.is_bounded, candidates))
    )
    count_rejections(work.report, "pivot: no constant coefficient in the row", remaining.sum() - any_pivot)
    count_rejections(work.report, "pivot: its bounds would become a row", any_pivot - any_free)
    count_rejections(work.report, "pivot: too small beside its row or its chain", any_free - any_strong)
    count_rejections(work.report, "pivot: too much fill, or taken by another row", any_strong)
