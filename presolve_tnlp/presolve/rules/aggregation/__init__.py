"""Variables that an equality defines through a constant pivot are replaced by their definition.

A strategy only proposes pivots. Linear rows are substituted in rounds, between the other rules;
nonlinear definitions are chosen last, when the linear structure no longer changes.
"""

import numpy as np

from ....numerics.pivots import independent_pivots
from ....plan.plan import Definitions
from ...substitution import substitute
from ...workspace import Workspace
from .candidates import Strategy
from .cost_model import CostModel
from .degree import ByDegree
from .triangular import Greedy, LinearMatching


def make_strategy(name: str) -> Strategy | None:
    if name == "none":
        return None
    if name == "auto":
        return CostModel()
    if name == "gr":
        return Greedy()
    if name == "lm":
        return LinearMatching()
    return ByDegree(name)


def aggregate_linear_rows(work: Workspace, strategy: Strategy) -> bool:
    """Substitute until the strategy finds nothing more."""
    changed = False
    while True:
        candidates, cost = strategy.propose_linear(work)
        usable = np.isfinite(cost)
        if not usable.any():
            return changed
        rows, columns = candidates.rows[usable], candidates.columns[usable]
        chosen = independent_pivots(work.matrix, rows, columns, cost[usable])
        substitute(work, rows[chosen], columns[chosen])
        changed = True


def define_nonlinear_variables(work: Workspace, strategy: Strategy) -> Definitions:
    definitions = strategy.choose_definitions(work)
    work.live_rows[definitions.rows] = False
    work.live_columns[definitions.columns] = False
    work.live_rows[work.m + definitions.columns] = work.is_bounded[definitions.columns]
    work.pivots.append((definitions.rows, definitions.columns))
    return definitions


__all__ = ["aggregate_linear_rows", "define_nonlinear_variables", "make_strategy"]
