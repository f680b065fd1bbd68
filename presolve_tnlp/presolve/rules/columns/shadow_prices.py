"""Bounds on the row multipliers. A row whose multiplier cannot be zero is an equality.

The multiplier keeps its sign afterwards without any undo: the same columns still enforce it.
"""

from dataclasses import dataclass

import numpy as np

from ....model.arrays import Floats, Indices, Mask
from ....model.limits import LOWER, OUTWARD, UPPER
from ....numerics import sparse
from ....numerics.activity import Propagation
from ....numerics.csr import Csr
from ...reductions import Reductions, RelyOnLinearity, SetLimits
from ...workspace import EXACT, LOOSE, Workspace

MAX_PASSES = 3
CLEARLY_NONZERO = 1e-7


@dataclass(frozen=True)
class ShadowPrices:
    """`transposed` has one row per linear column; `sources` are the columns that moved `box`."""

    transposed: Csr
    box: Floats
    sources: Mask

    @classmethod
    def from_signs(cls, work: Workspace) -> "ShadowPrices":
        transposed = sparse.keep_entries(work.matrix, work.linear_columns[work.matrix.indices]).T
        box = np.where(np.isfinite(work.limits[EXACT]), OUTWARD * np.inf, 0.0)
        return cls(transposed, box, np.zeros(work.n, dtype=bool))

    def tightened(self, work: Workspace) -> "ShadowPrices":
        """Without an upper bound a column's reduced cost is at least 0, and the other way round."""
        limits = np.where(np.isinf(work.bounds[EXACT])[::-1], -work.cost, OUTWARD * np.inf)
        propagation = Propagation(self.transposed, limits, self.box)
        while len(propagation.passes) < MAX_PASSES and propagation.step():
            pass
        sources = self.sources.copy()
        for found in propagation.passes:
            sources[found.rows] = True
        # Bounds that cross mean an unbounded or infeasible problem, in which they show nothing.
        lower, upper = propagation.box
        if (lower - upper > 1e-9 * (1 + np.abs(lower))).any():
            return self
        return ShadowPrices(self.transposed, propagation.box, sources)


def make_equalities(work: Workspace, rows: Indices, sides: Indices) -> SetLimits:
    return SetLimits(np.s_[EXACT : LOOSE + 1, :, rows], work.limits[EXACT, sides, rows])


def activate_rows(work: Workspace) -> Reductions:
    inequalities = work.removable_rows & ~work.is_equality
    if not inequalities.any():
        return
    prices = ShadowPrices.from_signs(work).tightened(work)
    active = np.array([prices.box[UPPER] < -CLEARLY_NONZERO, prices.box[LOWER] > CLEARLY_NONZERO])
    sides, rows = np.nonzero(active & inequalities)
    if rows.size:
        yield RelyOnLinearity(np.flatnonzero(prices.sources))
        yield make_equalities(work, rows, sides)
