"""What reductions leave behind, to carry multipliers across them."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Indices, Mask
from ..model.limits import LOWER, UPPER
from ..model.point import split_by_sign
from .duals import Duals


class Record:
    def undo(self, duals: Duals) -> None:
        """Turn multipliers of the problem after the reduction into those before it."""
        raise NotImplementedError

    def redo(self, sides: Floats) -> None:
        """The other way, for warm starts. Most reductions leave the remaining multipliers as they are."""


@dataclass(frozen=True)
class FixedAtBound(Record):
    """The bound holds the variable against whatever is left of its stationarity condition."""

    columns: Indices

    def undo(self, duals: Duals) -> None:
        duals.add_both(duals.m + self.columns, split_by_sign(-duals.reduced_costs()[self.columns]))


@dataclass(frozen=True)
class MovedLimits(Record):
    """source = slope * target + intercept. `binding[side]` marks the sources that set that side."""

    sources: Indices
    targets: Indices
    slopes: Floats
    binding: Mask

    def undo(self, duals: Duals) -> None:
        taken = [duals.take(side, self.targets[self.binding[side]]) for side in (LOWER, UPPER)]
        for side, binding in enumerate(self.binding):
            slopes = self.slopes[binding]
            duals.add(side ^ (slopes < 0), self.sources[binding], taken[side] / np.abs(slopes))

    def redo(self, sides: Floats) -> None:
        for side in (LOWER, UPPER):
            moved = sides[side ^ (self.slopes < 0), self.sources] * np.abs(self.slopes)
            np.add.at(sides[side], self.targets, moved)
