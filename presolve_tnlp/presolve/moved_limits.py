"""Moving the limits of one extended row onto another that is an affine image of it."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Indices, Mask
from ..model.limits import LOWER, UPPER
from ..numerics import sparse
from ..plan.duals import Duals
from .ledger import EXACT, LOOSE, TOLERABLE, Contradiction, Ledger

SAME_LIMIT = 1e-13


@dataclass(frozen=True)
class MovedLimits:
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


def move_limits(work: Ledger, sources: Indices, targets: Indices, slopes: Floats, intercepts: Floats) -> None:
    if not sources.size:
        return
    implied = (work.limits[:, :, sources] - intercepts) / slopes
    implied = np.where(slopes < 0, implied[:, ::-1], implied)
    # An equality takes the whole multiplier, even where a bound happens to coincide with it.
    # But a bound that contradicts it keeps its side, which the proof of infeasibility needs.
    lower, upper = work.limits[TOLERABLE][:, targets]
    is_compatible = (implied[TOLERABLE, LOWER] <= upper) & (implied[TOLERABLE, UPPER] >= lower)
    from_equality = (implied[EXACT, LOWER] == implied[EXACT, UPPER]) & is_compatible
    binding = np.zeros((2, sources.size), dtype=bool)
    for side, outward, tightest in ((LOWER, -1.0, np.maximum), (UPPER, 1.0, np.minimum)):
        offered = outward * implied[EXACT, side]
        best = sparse.group_argmin(targets, offered, work.limits.shape[2])
        is_tighter = offered[best] < outward * work.limits[EXACT, side, targets[best]]
        binding[side, best] = is_tighter | from_equality[best]
        for layer in (EXACT, LOOSE, TOLERABLE):
            tightest.at(work.limits[layer, side], targets, implied[layer, side])
    work.records.append(MovedLimits(sources, targets, slopes, binding))
    close_narrow_limits(work, targets)


def close_narrow_limits(work: Ledger, rows: Indices) -> None:
    """Limits that meet, or cross by less than Ipopt would notice, become one value."""
    lower, upper = work.limits[EXACT][:, rows]
    rows = rows[upper - lower <= SAME_LIMIT * np.minimum(np.abs(lower), np.abs(upper))]
    rows = rows[np.isfinite(work.limits[EXACT][:, rows]).all(axis=0)]
    if not rows.size:
        return
    limits = work.limits[:, :, rows]
    crossed = limits[:, LOWER] > limits[:, UPPER]
    if crossed[TOLERABLE].any():
        raise Contradiction(
            work,
            [LOWER, UPPER],
            rows[[np.argmax(limits[TOLERABLE, LOWER] - limits[TOLERABLE, UPPER])] * 2],
            1.0,
        )
    lower, upper = np.where(crossed[LOOSE], limits[TOLERABLE], limits[LOOSE])
    value = np.clip(limits[EXACT].mean(axis=0), lower, upper)
    work.limits[EXACT][:, rows] = work.limits[LOOSE][:, rows] = value
