"""Which rule runs when: cheap ones to a fixed point, dearer ones only when those have stalled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter

import numpy as np

from ..plan.plan import NO_DEFINITIONS, Definitions
from ..plan.report import RuleStatistics
from .rules.aggregation import aggregate_linear_rows, define_nonlinear_variables, make_strategy
from .rules.auxiliary import remove_blocks
from .rules.columns.dominated import remove_dominated_columns
from .rules.columns.duplicate import remove_duplicate_columns
from .rules.columns.empty import remove_empty_columns
from .rules.columns.fixed import remove_fixed_columns
from .rules.columns.implied_free import remove_implied_free_columns
from .rules.columns.shadow_prices import activate_rows
from .rules.columns.singleton import remove_singleton_columns
from .rules.implied_bounds import drop_implied_bounds, free_defined_variables
from .rules.rows.dependent import remove_dependent_rows
from .rules.rows.duplicate import remove_duplicate_rows
from .rules.rows.empty import remove_empty_rows
from .rules.rows.forcing import remove_forcing_rows
from .rules.rows.free import remove_free_rows
from .rules.rows.overdetermined import remove_surplus_rows
from .rules.rows.redundant import remove_redundant_rows
from .rules.rows.singleton import remove_singleton_rows
from .rules.rows.tightening import tighten_bounds
from .workspace import Workspace

Rule = Callable[[Workspace], bool]

RULES: dict[str, Rule] = {
    "fixed_columns": remove_fixed_columns,
    "empty_rows": remove_empty_rows,
    "free_rows": remove_free_rows,
    "singleton_rows": remove_singleton_rows,
    "empty_columns": remove_empty_columns,
    "forcing_rows": remove_forcing_rows,
    "redundant_rows": remove_redundant_rows,
    "dominated_columns": remove_dominated_columns,
    "duplicate_rows": remove_duplicate_rows,
    "duplicate_columns": remove_duplicate_columns,
    "implied_free_columns": remove_implied_free_columns,
    "singleton_columns": remove_singleton_columns,
    "shadow_prices": activate_rows,
    "auxiliary": remove_blocks,
    "bound_tightening": tighten_bounds,
    "surplus_rows": remove_surplus_rows,
    "dependent_rows": remove_dependent_rows,
    "implied_bounds": drop_implied_bounds,
}

CLEAN_UP = ["fixed_columns", "empty_rows"]
CHEAP = [*CLEAN_UP, "free_rows", "singleton_rows", "empty_columns", "aggregation"]
MEDIUM = [
    "forcing_rows", "redundant_rows", "dominated_columns", "duplicate_rows", "duplicate_columns",
    "implied_free_columns",
]  # fmt: skip
DEAR = ["singleton_columns", "shadow_prices", "auxiliary", "bound_tightening", "surplus_rows"]
ONCE = ["dependent_rows", "implied_bounds"]

# These look at which limits exist and at the coefficients, not at the values of limits or costs.
STRUCTURAL = (
    *CLEAN_UP,
    "free_rows",
    "singleton_rows",
    "duplicate_rows",
    "dependent_rows",
    "auxiliary",
    "aggregation",
)

# Every cycle reads the whole matrix, so a long trickle of single reductions is not worth following.
TRICKLE = 5e-4
MAX_TRICKLES = 10
MAX_CYCLES = 500
# In a large NLP, a dearer rule that found nothing waits until this share of the problem has gone.
WORTH_ANOTHER_LOOK = 0.1


def apply_rules(work: Workspace) -> Definitions:
    rules = {name: rule for name, rule in RULES.items() if work.options.uses(name)}
    if work.caution.structural_only:
        rules = {name: rule for name, rule in rules.items() if name in STRUCTURAL}
    strategy = make_strategy(work.options.aggregation)
    aggregation = {"aggregation": partial(aggregate_linear_rows, strategy=strategy)} if strategy else {}
    # A set of pivots chosen in one go would not survive other rules' substitutions.
    is_late = work.options.aggregation in ("gr", "lm")
    schedule = _Schedule(work, rules if is_late else rules | aggregation)

    schedule.cycle([*CLEAN_UP, "auxiliary"])
    if "implied_bounds" in rules:
        schedule.cycle(["singleton_rows"])
        schedule.run("implied_bounds", free_defined_variables)
    schedule.settle([CHEAP, MEDIUM, DEAR])
    for name in ONCE:
        if schedule.cycle([name]):
            schedule.settle([CHEAP, MEDIUM, DEAR])
    _Schedule(work, rules | aggregation).settle([[*CLEAN_UP, "aggregation"] if is_late else CLEAN_UP])
    if strategy is None:
        return NO_DEFINITIONS
    with counted(work, "aggregation"):
        return define_nonlinear_variables(work, strategy)


class _Schedule:
    def __init__(self, work: Workspace, rules: dict[str, Rule]) -> None:
        self._work, self._rules = work, rules
        self._changes = 0
        self._idle_since: dict[str, int] = {}
        self._idle_at_size: dict[str, int] = {}

    def cycle(self, names: list[str]) -> bool:
        """Run each rule that has not yet seen the current state."""
        before = self._changes
        for name in names:
            if name in self._rules and self._is_due(name) and not self.run(name, self._rules[name]):
                self._idle_since[name], self._idle_at_size[name] = self._changes, _size(self._work)
        return self._changes != before

    def run(self, name: str, rule: Rule) -> bool:
        with counted(self._work, name) as statistics:
            changed = rule(self._work)
        if changed:
            self._changes += 1
            statistics.changes += 1
            self._work.look_again()
        return changed

    def _is_due(self, name: str) -> bool:
        if name not in self._idle_since:
            return True
        if self._idle_since[name] == self._changes:
            return False
        if name in CHEAP or name == "auxiliary" or not self._work.is_large_nlp:
            return True
        return _size(self._work) < (1 - WORTH_ANOTHER_LOOK) * self._idle_at_size[name]

    def settle(self, tiers: list[list[str]]) -> bool:
        """Bring the last tier to a fixed point, and the earlier ones before each of its cycles."""
        before, trickles = self._changes, 0
        for _ in range(MAX_CYCLES):
            size = _size(self._work)
            if len(tiers) > 1:
                self.settle(tiers[:-1])
            if not self.cycle(tiers[-1]):
                break
            trickles += len(tiers) ** 1.5 * (size - _size(self._work) < TRICKLE * size)
            if trickles > MAX_TRICKLES and self._work.options.aggregation == "auto":
                break
        return self._changes != before


def _size(work: Workspace) -> int:
    return int(np.count_nonzero(work.live_columns) + np.count_nonzero(work.live_rows))


@contextmanager
def counted(work: Workspace, name: str) -> Iterator[RuleStatistics]:
    statistics = work.report.rules.setdefault(name, RuleStatistics())
    was_live, rows = work.live_columns.copy(), np.count_nonzero(work.live_rows)
    nonzeros, started = work.matrix.nnz, perf_counter()
    yield statistics
    statistics.calls += 1
    removed = np.flatnonzero(was_live != work.live_columns)
    work.removed_by[removed] = name
    statistics.variables += removed.size
    statistics.rows += int(rows - np.count_nonzero(work.live_rows))
    statistics.nonzeros += nonzeros - work.matrix.nnz
    statistics.seconds += perf_counter() - started
