"""Which rule runs when: cheap ones to a fixed point, dearer ones only when those have stalled."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from ..numerics import sparse
from ..numerics.clock import checkpoint
from ..plan.options import PresolveOptions
from ..plan.registry import BLOCK_ROW, LINEAR_COLUMN, LINEAR_ROW, NOTHING, PIVOT, RULES, TWO_EQUALITIES, Tier
from ..plan.report import RuleStatistics
from .reductions import Reduction
from .workspace import Workspace

# Every cycle reads the whole matrix, so a long trickle of single reductions is not worth following.
TRICKLE = 5e-4
MAX_TRICKLES = 10
MAX_CYCLES = 500
# In a large NLP, a dearer rule that found nothing waits until this share of the problem has gone.
WORTH_ANOTHER_LOOK = 0.1


@cache
def load(home: str) -> Callable[..., Any]:
    module, _, function = home.rpartition(".")
    return getattr(import_module(f".rules.{module}", __package__), function)


@cache
def _functions() -> dict[str, Callable[..., Any]]:
    """The first plan imports them all, so that no later one stops to."""
    return {name: load(rule.home) for name, rule in RULES.items() if rule.switch != "off"}


@lru_cache(maxsize=256)
def _names(options: PresolveOptions, tiers: tuple[Tier, ...]) -> list[str]:
    return [name for name, rule in RULES.items() if rule.tier in tiers and options.uses(name)]


class Schedule:
    """Runs rules on one workspace. `history` has each run that proposed something, and its outcome."""

    def __init__(self, work: Workspace) -> None:
        self.work, self._changes = work, 0
        self.history: list[tuple[str, list[Reduction], int]] = []
        self._idle_since: dict[str, int] = {}
        self._idle_at_size: dict[str, int] = {}
        # A set of pivots chosen in one go would not survive other rules' substitutions.
        self._is_late = work.options.aggregation in ("gr", "lm")
        self._survey()

    def names(self, *tiers: Tier) -> list[str]:
        return [
            name for name in _names(self.work.options, tiers) if name != "aggregation" or not self._is_late
        ]

    def open(self) -> None:
        """Constants first: blocks and definitions as the user wrote them, from the user's own start."""
        uses = self.work.options.uses
        self._cycle(self.names(Tier.CLEAN_UP) + ["auxiliary"] * uses("auxiliary"))
        if uses("implied_bounds"):
            self._cycle(["singleton_rows"] * uses("singleton_rows"))
            self.run("implied_bounds", load("implied_bounds.free_defined_variables")(self.work))

    def search(self) -> None:
        tiers = [self.names(Tier.CLEAN_UP, Tier.CHEAP), self.names(Tier.MEDIUM), self.names(Tier.DEAR)]
        self._settle(tiers)
        for name in self.names(Tier.ONCE):
            if self._cycle([name]):
                self._settle(tiers)

    def close(self) -> None:
        """Nonlinear definitions come last, when the linear structure no longer changes."""
        if self._is_late:
            self.run("aggregation", load("aggregation.triangular.reserve_pivots")(self.work))
        self._settle([self.names(Tier.CLEAN_UP) + ["aggregation"] * self._is_late])
        if self.work.options.uses("aggregation"):
            self.run("aggregation", load("aggregation.define_variables")(self.work), looks_again=False)

    def run(self, name: str, reductions: Iterable[Reduction] | None = None, looks_again: bool = True) -> bool:
        """Apply what the rule proposes, or else the given `reductions`. Was that progress?"""
        work, applied = self.work, []
        if not self._offers[RULES[name].needs]:
            work.report.rules.setdefault(name, RuleStatistics())
            return False
        with counted(work, name) as statistics:
            for reduction in _functions()[name](work) if reductions is None else reductions:
                reduction.apply(work)
                applied.append(reduction)
                checkpoint()
        if changed := any(reduction.is_progress for reduction in applied):
            self._changes += 1
            statistics.changes += 1
            if looks_again:
                work.look_again()
        if applied:
            self.history.append((name, applied, self.outline()))
            self._survey()
        return changed

    def outline(self) -> int:
        """A checksum of what is left, and of which limits are equalities."""
        work = self.work
        return zlib.crc32(
            np.concatenate([work.live_rows, work.live_columns, work.is_equality, work.is_linear]).data
        )

    def _cycle(self, names: list[str]) -> bool:
        """Run each rule that has not yet seen the current state."""
        before = self._changes
        for name in names:
            if not self._is_due(name):
                continue
            # Aggregation goes on until it has had enough. Only other rules or new probing give it more to do.
            linearity = self.work.linearity
            if not self.run(name) or (name == "aggregation" and self.work.linearity is linearity):
                self._idle_since[name], self._idle_at_size[name] = self._changes, self._size
        return self._changes != before

    def _is_due(self, name: str) -> bool:
        if name not in self._idle_since:
            return True
        if self._idle_since[name] == self._changes:
            return False
        if (
            RULES[name].tier in (Tier.CLEAN_UP, Tier.CHEAP)
            or name == "auxiliary"
            or not self.work.is_large_nlp
        ):
            return True
        return self._size < (1 - WORTH_ANOTHER_LOOK) * self._idle_at_size[name]

    def _settle(self, tiers: list[list[str]]) -> None:
        """Bring the last tier to a fixed point, and the earlier ones before each of its cycles."""
        trickles = 0.0
        for _ in range(MAX_CYCLES):
            size = self._size
            if len(tiers) > 1:
                self._settle(tiers[:-1])
            earlier = len(self.history)
            if not self._cycle(tiers[-1]):
                break
            rounds = sum(len(found) for name, found, _ in self.history[earlier:] if name == "aggregation")
            trickles += len(tiers) ** 1.5 * (size - self._size < TRICKLE * size * max(1, rounds))
            # A named strategy must take all that its name says.
            if trickles > MAX_TRICKLES and (len(tiers) > 1 or self.work.options.aggregation == "auto"):
                break

    def _survey(self) -> None:
        """The size of what is left, and whether it has each thing that rules need."""
        work, count = self.work, np.count_nonzero
        self._size = int(count(work.live_columns) + count(work.live_rows))
        is_equality = work.live_rows & work.is_equality
        equalities, number = sparse.keep_rows(work.matrix, is_equality), count(is_equality)
        self._offers = {
            NOTHING: True,
            LINEAR_ROW: count(work.live_rows & work.is_linear),
            LINEAR_COLUMN: count(work.linear_columns),
            TWO_EQUALITIES: number > 1,
            BLOCK_ROW: number and count(sparse.row_counts(equalities)[is_equality] <= number),
            PIVOT: count(np.isfinite(equalities.data)),
        }


@contextmanager
def counted(work: Workspace, name: str) -> Iterator[RuleStatistics]:
    checkpoint()
    statistics = work.report.rules.setdefault(name, RuleStatistics())
    was_live, rows = work.live_columns.copy(), np.count_nonzero(work.live_rows)
    nonzeros, started = work.matrix.nnz, perf_counter()
    yield statistics
    statistics.calls += 1
    (removed,) = (was_live != work.live_columns).nonzero()
    work.removed_by[removed] = name
    statistics.variables += removed.size
    statistics.rows += int(rows - np.count_nonzero(work.live_rows))
    statistics.nonzeros += nonzeros - work.matrix.nnz
    statistics.seconds += perf_counter() - started
