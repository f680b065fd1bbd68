"""From a pattern and its pairs to an ordering, and keeping both for the next solve.

An ordering depends on nothing but its key, so finding one gives the same bits as making it.
"""

from collections import deque
from enum import Enum, auto
from typing import Any

import numpy as np

from ..numerics.clock import checkpoint
from ..numerics.minimum_degree import minimum_degree
from .dissection import dissect
from .dtypes import Ints
from .layout import Layout
from .pairing import merge_pairs
from .pattern import SMALL_PATTERN, SymmetricPattern
from .tree import Tree

KEPT_PATTERNS, KEPT_ORDERINGS = 3, 4
# Minimum degree orders parts of this many nodes as well as dissection does.
LEAF_SIZE = 200
# Without pairs more pivots are delayed, which the predicted cost leaves out.
UNPAIRED_SURCHARGE = 1.4
# A blend of two orderings can beat both only if their costs are within this factor.
CLOSE = 1.5


class Effort(Enum):
    QUICK = auto()  # minimum degree
    THOROUGH = auto()  # also minimum fill and nested dissection
    UNPAIRED = auto()  # and the same with most pairs dissolved, which suits linear programs


class Ordering:
    """Its layout is made on demand, because a poor ordering may be far too large for one."""

    def __init__(self, tree: Tree) -> None:
        self.cost, self.bytes = tree.cost, tree.bytes
        self._form: Tree | Layout = tree

    def layout(self, pattern: SymmetricPattern) -> Layout:
        if isinstance(form := self._form, Tree):
            form = self._form = Layout(pattern, form)
        return form


_Orderings = deque[tuple[Effort, Ints, Ordering]]


class SymbolicAnalysis:
    """All that is known about one pattern. The orderings hold none of its arrays, and may outlive it."""

    def __init__(self, pattern: SymmetricPattern, known: _Orderings | None = None) -> None:
        self.pattern = pattern
        self._orderings: _Orderings = deque(maxlen=KEPT_ORDERINGS) if known is None else known

    def ordering(self, partners: Ints, effort: Effort) -> Ordering:
        for known_effort, known_partners, ordering in tuple(self._orderings):
            if known_effort is effort and known_partners.tobytes() == partners.tobytes():
                return ordering
        ordering = self._order(partners, effort)
        self._orderings.appendleft((effort, partners, ordering))
        return ordering

    def _order(self, partners: Ints, effort: Effort) -> Ordering:
        pattern = self.pattern
        if effort is Effort.QUICK:
            return Ordering(_PairedGraph(pattern, partners).tree())
        quick = self.ordering(partners, Effort.QUICK)
        if effort is Effort.UNPAIRED and not np.array_equal(few := _slack_pairs(pattern, partners), partners):
            # The graph that is better for one method is better for all, as a rule.
            graph = _PairedGraph(pattern, few)
            if UNPAIRED_SURCHARGE * (unpaired := graph.tree()).cost < quick.cost:
                return Ordering(_cheapest(unpaired, graph.thorough_tree()))
        tree = _PairedGraph(pattern, partners).thorough_tree()
        return Ordering(tree) if tree.cost < quick.cost else quick


class Analyses:
    """The orderings for the latest patterns of one problem. Threads may share it; a copy starts empty."""

    def __init__(self) -> None:
        self._known: deque[tuple[tuple[int, ...], _Orderings]] = deque(maxlen=KEPT_PATTERNS)
        self._small: deque[tuple[tuple[int, int, bytes, bytes], SymbolicAnalysis]] = deque(
            maxlen=KEPT_PATTERNS
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Analyses, ()

    def of(self, size: int, rows: Ints, columns: Ints, base: int = 0) -> SymbolicAnalysis:
        """A small pattern is copied and kept, since its time counts for more than its memory."""
        if rows.size > SMALL_PATTERN:
            return self._analysis(SymmetricPattern(size, rows, columns, base))
        key = size, base, rows.tobytes(), columns.tobytes()
        for known, analysis in tuple(self._small):
            if known == key:
                return analysis
        analysis = self._analysis(SymmetricPattern(size, rows.copy(), columns.copy(), base))
        self._small.appendleft((key, analysis))
        return analysis

    def _analysis(self, pattern: SymmetricPattern) -> SymbolicAnalysis:
        if (orderings := dict(self._known.copy()).get(pattern.fingerprint)) is None:
            self._known.appendleft((pattern.fingerprint, orderings := deque(maxlen=KEPT_ORDERINGS)))
        return SymbolicAnalysis(pattern, orderings)


class _PairedGraph:
    def __init__(self, pattern: SymmetricPattern, partners: Ints) -> None:
        self._pattern, self._partners = pattern, partners
        starts, neighbours, weights, self._leaders = merge_pairs(pattern, partners)
        self._graph = starts, neighbours, weights

    def tree(self, stages: Ints | None = None, by_fill: bool = False) -> Tree:
        checkpoint()
        return Tree(
            self._pattern, self._partners, self._leaders[minimum_degree(*self._graph, stages, by_fill)]
        )

    def thorough_tree(self) -> Tree:
        stages = dissect(*self._graph, LEAF_SIZE)
        greedy, dissected = self.tree(by_fill=True), self.tree(stages)
        best = _cheapest(greedy, dissected)
        if max(greedy.cost, dissected.cost) > CLOSE * best.cost:
            return best
        # On long, thin graphs the separators are better ordered all together.
        return _cheapest(best, self.tree(np.minimum(stages, 1), by_fill=True))


def _cheapest(*trees: Tree) -> Tree:
    return min(trees, key=lambda tree: tree.cost)


def _slack_pairs(pattern: SymmetricPattern, partners: Ints) -> Ints:
    """The pairs that cause no fill, because one of the two has no other neighbour."""
    lengths = np.diff(pattern.starts)
    return np.where(np.minimum(lengths, lengths[partners]) <= 1, partners, np.intc(-1))
