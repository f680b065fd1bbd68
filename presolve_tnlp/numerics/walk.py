"""The order in which the blocks of a triangular form are solved: together if that works, else in turn."""

from collections.abc import Callable

import numpy as np

from . import sparse
from .newton import RUNNING, SOLVED
from .partition import BlockOrder
from .sparse import Array

# These continue the verdicts of `newton`.
PENDING, UPSTREAM, GAVE_UP = range(RUNNING, RUNNING + 3)
# Several levels are tried as one system first, but briefly: one after the other is the safer way.
JOINT_ITERATIONS, SINGLE_ITERATIONS = 12, 50
# A range of more levels than this is halved instead.
FEW_LEVELS = 50


class Walk:
    """`find_roots` takes pairs, their groups and an iteration limit, and gives a verdict per pair.

    `rescue` takes the pairs and the verdict of a block that failed alone, and gives its last verdict.
    """

    def __init__(
        self,
        order: BlockOrder,
        find_roots: Callable[[Array, Array, int], Array],
        rescue: Callable[[Array, int], int] | None = None,
        most_solves: float = np.inf,
    ) -> None:
        self._order, self._levels = order, order.levels()
        self._find_roots, self._rescue, self._solves_left = find_roots, rescue, most_solves
        self.verdict = np.full(order.count, PENDING)

    def reject(self, blocks: Array, reason: int | Array) -> None:
        if blocks.any():
            self.verdict = np.where(blocks, reason, self.verdict)
            self.verdict[self._order.downstream(blocks) & (self.verdict == PENDING)] = UPSTREAM

    def solve(self, blocks: Array | None = None) -> None:
        """Solve these blocks together; where a connected group fails, solve its levels in turn."""
        blocks = np.arange(self._order.count) if blocks is None else blocks
        blocks = blocks[self.verdict[blocks] == PENDING]
        if not blocks.size:
            return
        selected, levels = np.zeros(self._order.count, dtype=bool), self._levels[blocks]
        selected[blocks] = True
        self._solves_left -= 1
        if self._solves_left < 0:
            self.reject(selected, GAVE_UP)
            return
        lowest, highest = levels.min(), levels.max()
        group = np.arange(selected.size) if lowest == highest else self._order.components(selected)
        pairs = np.flatnonzero(selected[self._order.block_of_pair])
        block = self._order.block_of_pair[pairs]
        verdicts = self._find_roots(
            pairs, group[block], SINGLE_ITERATIONS if lowest == highest else JOINT_ITERATIONS
        )

        solved = verdicts == SOLVED
        self.verdict[block[solved]] = SOLVED
        if solved.all():
            return
        # A block that stood alone has had its try.
        is_final = ~solved & (np.bincount(group[blocks])[group[block]] == 1)
        verdict = self.verdict.copy()
        verdict[block[is_final]] = verdicts[is_final]
        if self._rescue:
            for failed in np.flatnonzero(verdict != self.verdict):
                verdict[failed] = self.verdict[failed] = self._rescue(pairs[block == failed], verdict[failed])
        self.reject(selected & (verdict != PENDING) & (verdict != SOLVED), verdict)
        parts = levels if highest - lowest < FEW_LEVELS else levels > (lowest + highest) // 2
        for part in sparse.occurring(parts):
            self.solve(blocks[parts == part])
