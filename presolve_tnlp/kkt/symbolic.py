"""From a pattern and its pairs to a layout, and keeping both for the next solve.

A layout depends on nothing but its key, so a solve that finds one gives the same bits as one that makes it.
"""

from collections import deque
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import numpy as np

from ..numerics.minimum_degree import minimum_degree
from .dissection import dissect
from .dtypes import Ints
from .layout import Layout
from .pairing import merge_pairs
from .pattern import SymmetricPattern
from .tree import Tree

KEPT_PATTERNS, KEPT_LAYOUTS = 3, 4
# Minimum degree orders parts of this many nodes as well as dissection does.
LEAF_SIZE = 200
# Without pairs more pivots are delayed, which the predicted cost leaves out.
UNPAIRED_SURCHARGE = 1.4


class Effort(Enum):
    QUICK = auto()  # minimum degree
    THOROUGH = auto()  # also minimum fill and nested dissection
    UNPAIRED = auto()  # and the same with most pairs dissolved, which suits linear programs


class SymbolicAnalysis:
    """All that is known about one pattern."""

    def __init__(self, pattern: SymmetricPattern) -> None:
        self.pattern = pattern
        self._layouts: deque[tuple[tuple[Effort, bytes], Layout]] = deque(maxlen=KEPT_LAYOUTS)

    def layout(self, partners: Ints, effort: Effort) -> Layout:
        key = effort, partners.tobytes()
        for known, layout in tuple(self._layouts):
            if known == key:
                return layout
        layout = Layout(self.pattern, cheapest_tree(self.pattern, partners, effort))
        self._layouts.appendleft((key, layout))
        return layout


class Analyses:
    """The latest patterns of one problem. Threads may share it; a copy starts empty."""

    def __init__(self) -> None:
        self._known: deque[SymbolicAnalysis] = deque(maxlen=KEPT_PATTERNS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Analyses, ()

    def of(self, size: int, rows: Ints, columns: Ints, base: int = 0) -> SymbolicAnalysis:
        for analysis in tuple(self._known):
            if analysis.pattern.is_made_from(size, rows, columns, base):
                return analysis
        analysis = SymbolicAnalysis(SymmetricPattern(size, rows, columns, base))
        self._known.appendleft(analysis)
        return analysis


def cheapest_tree(pattern: SymmetricPattern, partners: Ints, effort: Effort) -> Tree:
    best = min(_trees(pattern, partners, effort), key=lambda tree: tree.cost)
    if effort is Effort.UNPAIRED and not np.array_equal(few := _slack_pairs(pattern, partners), partners):
        unpaired = min(_trees(pattern, few, effort), key=lambda tree: tree.cost)
        if UNPAIRED_SURCHARGE * unpaired.cost < best.cost:
            return unpaired
    return best


def _trees(pattern: SymmetricPattern, partners: Ints, effort: Effort) -> Iterator[Tree]:
    starts, neighbours, weights, leaders = merge_pairs(pattern, partners)

    def tree(stages: Ints | None = None, by_fill: bool = False) -> Tree:
        return Tree(pattern, partners, leaders[minimum_degree(starts, neighbours, weights, stages, by_fill)])

    yield tree()
    if effort is not Effort.QUICK:
        yield tree(by_fill=True)
        stages = dissect(starts, neighbours, weights, LEAF_SIZE)
        yield tree(stages)
        # On long, thin graphs the separators are better ordered all together.
        yield tree(np.minimum(stages, 1), by_fill=True)


def _slack_pairs(pattern: SymmetricPattern, partners: Ints) -> Ints:
    """The pairs that cause no fill, because one of the two has no other neighbour."""
    lengths = np.diff(pattern.starts)
    return np.where(np.minimum(lengths, lengths[partners]) <= 1, partners, np.intc(-1))
