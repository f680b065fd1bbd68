"""A linear variable whose reduced cost has a known sign goes to that bound. `FixedAtBound` is the undo."""

import numpy as np

from ....model.arrays import Floats
from ....model.limits import OUTWARD
from ....numerics.activity import ROUNDING, Activity
from ...reductions import FixAtBound, Reductions, RelyOnLinearity
from ...workspace import EXACT, Unbounded, Workspace
from .shadow_prices import CLEARLY_NONZERO, ShadowPrices


def remove_dominated_columns(work: Workspace) -> Reductions:
    linear = work.linear_columns
    # Among equalities, a column without bounds has nowhere to go and says nothing about any sign.
    if work.is_equality[work.live_rows].all() and not (linear & work.is_bounded).any():
        return
    prices, finite = ShadowPrices.from_signs(work), np.isfinite(work.bounds[EXACT])
    margin, size = _margins(work, prices)
    runaway = np.nonzero((margin > 0) & ~finite & work.linear_columns)[1]
    if runaway.size:
        raise Unbounded(work, runaway[0])
    dominated = (margin >= 0) & finite & work.linear_columns
    if not dominated.any() and work.options.uses("shadow_prices"):
        prices = prices.tightened(work)
        margin, size = _margins(work, prices)
        # A margin of zero will do, unless the bounds on the prices came from this very column.
        weakly = (margin >= -ROUNDING * size) & ~prices.sources
        dominated = (weakly | (margin > CLEARLY_NONZERO * (1 + size))) & finite & work.linear_columns
    columns = np.flatnonzero(dominated.any(axis=0))
    if columns.size:
        yield RelyOnLinearity(np.append(columns, np.flatnonzero(prices.sources)))
        yield FixAtBound(columns, work.bounds[EXACT, dominated[:, columns].argmax(axis=0), columns])


def _margins(work: Workspace, prices: ShadowPrices) -> tuple[Floats, Floats]:
    """How firmly the reduced cost pushes each column to each side, and the size of its terms."""
    activity = Activity(prices.transposed, prices.box)
    return -OUTWARD * (work.cost + activity.range), activity.size + np.abs(work.cost)
