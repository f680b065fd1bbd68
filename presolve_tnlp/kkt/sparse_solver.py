"""The sparse solver: when to scale, to analyse and to pivot anew, over a sequence of matrices."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .dtypes import Floats, Ints
from .factors import Factors
from .machine import return_freed_memory, spare_bytes, thread_count
from .matching import match_and_scale
from .pairing import pair_constraints
from .pattern import Values
from .symbolic import Effort, SymbolicAnalysis

# A new pivot should pass this threshold, so that it goes on passing Ipopt's while the values drift.
PREFERRED = 1e-2
# Past this, a block may hold no pivot that passes.
MAX_THRESHOLD = 0.5
# How far from 1 the peak of a row may be before the last sweep of scaling: at first, and from then on.
FIRST_SPREAD, LATER_SPREAD = 8.0, 1e4
# Delayed pivots may multiply the predicted work by this much before the analysis is repeated.
ALLOWANCE = 2.0
# The thorough orderings cost about this many cycles per entry, and save about a third where fronts are large.
THOROUGH_COST, THOROUGH_GAIN, LARGE_FRONTS_COST = 5000, 0.35, 80
FORESEEN_FACTORISATIONS = 15
# In the scaled matrix, a smaller pivot may be nothing but rounding error.
FAINT = 1e-10
# The matrix is singular to working precision if it shrinks some vector this much.
ANNULLED = 1e-12
# The threshold of the factorisation that settles whether it is, and how much work that may take.
STRICT, STRICT_ALLOWANCE = 0.1, 4.0
# For fewer bytes it is not worth asking the system.
SURE_TO_FIT = 2**24
# From this many rows on, threads pay, and so does tidying the heap.
LARGE_FRONT = 384


class Inertia(NamedTuple):
    negative: int
    zero: int


class SparseSolver:
    """L D L' with 1x1 and 2x2 threshold pivots, for matrices that share a pattern."""

    def __init__(self, analysis: SymbolicAnalysis) -> None:
        self._analysis, self._pattern = analysis, analysis.pattern
        self._values = Values(self._pattern)
        self._factors: Factors | None = None
        self._allowance, self._is_matched, self._effort = ALLOWANCE, False, Effort.QUICK
        self._predicted = self._spent = self._tolerance = 0.0
        self._has_large_fronts, self.analyses = False, 0

    @property
    def factors(self) -> Factors:
        if self._factors is None:
            raise ValueError("no matrix has been factorised")
        return self._factors

    def factorise(self, triplets: Floats, tolerance: float) -> Inertia:
        """It overwrites the triplets, as MA27 does. A matrix that is not finite counts as zero.

        No pivot is less than `tolerance` times its column.
        """
        values, tolerance = self._values, min(tolerance, MAX_THRESHOLD)
        if not values.take(triplets):
            return Inertia(0, self._pattern.size)
        is_first = self._factors is None
        values.equilibrate(FIRST_SPREAD if is_first else LATER_SPREAD)
        is_fresh = is_first or tolerance > self._tolerance
        if is_first:
            self._analyse(pair_constraints(self._pattern, values))
        elif self._deserves_more_effort():
            self._analyse(self._partners)
            is_fresh = True
        self._tolerance = tolerance
        inertia = self._factorise(is_fresh)
        if inertia.zero and not is_first:
            # The scale remembers earlier matrices, and may have hidden entries that matter in this one.
            values.rescale(1 / values.scale)
            values.equilibrate(FIRST_SPREAD)
            if self._is_matched:
                match_and_scale(self._pattern, values)
                self._pattern.forget_links()
            inertia = self._factorise(is_fresh=True)
        return inertia

    def solve(self, vector: Floats) -> None:
        """In place."""
        self.factors.solve(vector, self._values.scale)

    def _factorise(self, is_fresh: bool) -> Inertia:
        if not self._eliminate(is_fresh, self._allowance * self._predicted):
            self._recover_from_delays(is_fresh)
        self._spent += self.factors.cost
        return self._inertia()

    @cached_property
    def _irregular(self) -> Floats:
        return np.cos(np.arange(1, self._pattern.size + 1) ** 2 * math.e)

    def _analyse(self, partners: Ints) -> None:
        self._factors, self._partners = None, partners
        if self._has_large_fronts:
            return_freed_memory()
        ordering = self._analysis.ordering(partners, self._effort)
        self._predicted = ordering.cost
        if self._deserves_more_effort():
            ordering = self._analysis.ordering(partners, self._effort)
            self._predicted = ordering.cost
        # Without a matching, the budget keeps the delays within bounds.
        spare = spare_bytes() if ordering.bytes > SURE_TO_FIT or self._is_matched else math.inf
        if ordering.bytes > spare:
            raise MemoryError(
                f"the factors of the KKT matrix would take {ordering.bytes / 2**20:,.0f} MiB, and "
                f"{spare / 2**20:,.0f} MiB are free; free some memory, or make the derivatives sparser"
            )
        layout = ordering.layout(self._pattern)
        self._pattern.forget_links()
        self._has_large_fronts = layout.tallest >= LARGE_FRONT
        if self._has_large_fronts:
            return_freed_memory()
        threads = thread_count() if self._has_large_fronts else 1
        self._factors = Factors(self._pattern, layout, threads, spare)
        self.analyses += 1

    def _deserves_more_effort(self) -> bool:
        """Once the work so far, and a little more, would have paid for a better ordering."""
        cost, entries = self._predicted, self._pattern.entry_count
        if self._effort is not Effort.QUICK or cost < LARGE_FRONTS_COST * entries:
            return False
        if THOROUGH_GAIN * (self._spent + FORESEEN_FACTORISATIONS * cost) < THOROUGH_COST * entries:
            return False
        self._effort = Effort.THOROUGH if self._is_matched else Effort.UNPAIRED
        return True

    def _eliminate(self, is_fresh: bool, budget: float, least: float = 0.0) -> bool:
        """With fresh pivots, those that the factors remember must pass the same test as new ones."""
        values, least = self._values, max(least, self._tolerance)
        preferred = max(PREFERRED, least)
        replayed = preferred if is_fresh else least
        return self.factors.factorise(values.entries, replayed, preferred, least, budget)

    def _recover_from_delays(self, was_fresh: bool) -> None:
        """Old delays may no longer be needed. If they are, the pairs or the scaling are poor."""
        if not was_fresh and self._eliminate(True, 0.8 * self._allowance * self._predicted):
            return
        if self._is_matched:
            self._allowance *= 1.5
        self._is_matched = True
        if self._effort is Effort.UNPAIRED:
            self._effort = Effort.THOROUGH
        self._analyse(match_and_scale(self._pattern, self._values))
        self._eliminate(True, math.inf)

    def _inertia(self) -> Inertia:
        """Barrier terms make honest pivots of any size, so size alone does not show that one is noise."""
        inertia, is_in_doubt = self._tested_inertia()
        if not is_in_doubt or self._tolerance >= STRICT:
            return inertia
        if not self._eliminate(True, STRICT_ALLOWANCE * self._allowance * self._predicted, STRICT):
            self._eliminate(True, math.inf)
        return self._tested_inertia()[0]

    def _tested_inertia(self) -> tuple[Inertia, bool]:
        """And whether a step of inverse iteration casts doubt on the least eigenvalue of the factors."""
        negative, zero, faint = self.factors.inertia(FAINT)
        if not faint or zero > faint:
            return Inertia(negative, zero), False
        is_confirmed, is_annulled, direction = self._inverse_iteration(self._irregular)
        if not (is_confirmed or is_annulled):
            # The first probe may have been nearly orthogonal to the null vector.
            is_annulled = self._inverse_iteration(direction)[1]
        if is_confirmed or not is_annulled:
            negative, zero, _ = self.factors.inertia(0.0)
        return Inertia(negative, zero), not is_confirmed

    def _inverse_iteration(self, direction: Floats) -> tuple[bool, bool, Floats]:
        """Whether the matrix bears out the factors' curvature along the next direction, or annuls it."""
        x = direction.copy()
        self.factors.solve(x)
        image, bulk = self._values.multiply(x)
        with np.errstate(all="ignore"):
            claimed, peak = x @ direction, np.abs(x).max()
            is_confirmed = abs(x @ image - claimed) + 1e-15 * bulk <= 0.1 * abs(claimed)
            return bool(is_confirmed), np.abs(image).max() <= ANNULLED * peak, x / peak
