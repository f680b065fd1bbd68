"""What the stages of a cold start have found in one call."""

from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.point import Linearisation
from ..plan.explanation import Explanation, counted, listed
from ..plan.report import Report

if TYPE_CHECKING:
    from ..initialisation.stages import Root
    from .hard_block import HardBlock


class Initialiser:
    """It outlives a plan, so that no block gets the stages twice. A plan's first failure ends them.

    At the user's point `furthest`, the blocks before the `unsolved` one hold.
    """

    def __init__(self) -> None:
        self.unsolved: Explanation | None = None
        self.furthest: Linearisation | None = None
        # By the columns of a block: whether it has a root, and the values there or nearest to one.
        self._ends: dict[frozenset[int], tuple[bool, dict[int, float]]] = {}
        self._latest_of_size: dict[int, Indices] = {}
        self._sizes_by_stage: dict[str, list[int]] = {}

    def begin_plan(self) -> None:
        self.unsolved = self.furthest = None

    def root_of(self, hard: "HardBlock") -> Floats | None:
        """Where Newton's method found none."""
        columns = hard.columns.tolist()
        if (key := frozenset(columns)) not in self._ends:
            if self.unsolved:
                return None
            is_root, values = self._search(hard)
            self._ends[key] = is_root, dict(zip(columns, values.tolist(), strict=True))
        is_root, by_column = self._ends[key]
        values = np.array([by_column[column] for column in columns])
        if not is_root:
            self.give_up(hard, values, "No stage found a root of")
        return values if is_root else None

    def better_root(self, hard: "HardBlock", degenerate: Floats, is_singular: bool) -> Floats:
        from ..initialisation.stages import Root, improved

        return self._noted(improved(hard.for_the_stages(), Root(degenerate, None), is_singular))

    def give_up(self, hard: "HardBlock", values: Floats, verdict: str) -> None:
        if self.unsolved is None:
            self.unsolved, self.furthest = hard.explained(values, verdict), hard.users_point(values)

    @property
    def was_needed(self) -> bool:
        return bool(self._sizes_by_stage)

    def add_note(self, report: Report) -> None:
        parts = [
            f"{stage} for {counted(len(sizes), 'block')} ({counted(sum(sizes), 'equation')})"
            for stage, sizes in self._sizes_by_stage.items()
        ]
        if parts:
            report.notes.append(f"Beyond Newton's method it took {listed(parts)}, so other roots may exist.")

    def _search(self, hard: "HardBlock") -> tuple[bool, Floats]:
        from ..initialisation.stages import find_root

        block, earlier = hard.for_the_stages(), self._latest_of_size.get(hard.columns.size)
        self._latest_of_size[block.size] = np.sort(hard.columns)
        repeated = None if earlier is None else hard.start_like(earlier)
        if (root := find_root(block, repeated, hard.kindred_starts)) is None:
            return False, block.nearest
        return True, self._noted(root)

    def _noted(self, root: "Root") -> Floats:
        if root.stage:
            self._sizes_by_stage.setdefault(root.stage, []).append(root.values.size)
        return root.values
