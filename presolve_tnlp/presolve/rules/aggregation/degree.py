"""LD1, ECD2, LD2 and D2 of Naik et al.: rows of at most two variables, which cause no fill."""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import Floats
from ....numerics import sparse
from ....plan.plan import Definitions
from ...workspace import Workspace
from .candidates import Candidates
from .rounds import choose_in_rounds


@dataclass(frozen=True)
class ByDegree:
    name: str

    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        matrix = work.matrix
        lengths = sparse.row_counts(matrix)
        short = lengths <= (1 if self.name == "ld1" else 2)
        if self.name == "ecd2":
            pairs = np.flatnonzero(lengths == 2)
            first, second = (np.abs(matrix.data[matrix.indptr[pairs] + k]) for k in (0, 1))
            short[pairs] = np.isclose(first, second, rtol=1e-12, atol=0.0)
        candidates = Candidates.of(work, matrix, short & work.is_linear)
        return candidates, short_row_cost(candidates)

    def choose_definitions(self, work: Workspace) -> Definitions:
        longest = 2 if self.name == "d2" else 0
        return Definitions.of(
            work.matrix,
            *choose_in_rounds(work, lambda found, _: short_row_cost(found), longest, work.is_bounded).pivots,
        )


def short_row_cost(candidates: Candidates) -> Floats:
    """Prefer a strong pivot, then a short column."""
    weakness = np.floor(-0.5 * np.log10(candidates.strength))
    return 100.0 * weakness + np.log2(candidates.column_length) + candidates.row_length
