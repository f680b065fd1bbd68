"""Variables that an equality defines through a constant pivot are replaced by their definition.

A strategy only proposes pivots. Linear rows are substituted in rounds, between the other rules;
nonlinear definitions are chosen last, when the linear structure no longer changes.
"""

import numpy as np

from ....numerics.pivots import independent_pivots
from ...reductions import Define, Reductions, Substitute
from ...workspace import Workspace
from .candidates import Strategy
from .cost_model import CostModel
from .degree import ByDegree
from .rounds import Patience
from .triangular import Reserved


def _strategy(work: Workspace) -> Strategy:
    name = work.options.aggregation
    return CostModel() if name == "auto" else Reserved() if name in ("gr", "lm") else ByDegree(name)


def aggregate_linear_rows(work: Workspace) -> Reductions:
    """Substitute until the strategy finds nothing more."""
    patience, taken = Patience(work), work.n
    while patience.lasts(taken):
        candidates, cost = _strategy(work).propose_linear(work)
        if not (usable := np.isfinite(cost)).any():
            return
        rows, columns = candidates.rows[usable], candidates.columns[usable]
        chosen = independent_pivots(work.matrix, rows, columns, cost[usable])
        yield Substitute(rows[chosen], columns[chosen])
        taken = chosen.size


def define_variables(work: Workspace) -> Reductions:
    if (definitions := _strategy(work).choose_definitions(work)).depth:
        yield Define(definitions)
