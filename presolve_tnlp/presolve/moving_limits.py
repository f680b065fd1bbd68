"""Moving the limits of one extended row onto another that is an affine image of it."""

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.limits import LOWER, UPPER, excess
from ..numerics import sparse
from ..plan.records import MovedLimits
from .workspace import EXACT, LOOSE, TOLERABLE, Contradiction, Workspace

SAME_LIMIT = 1e-13


def check_constant_rows(work: Workspace, rows: Indices, values: Floats) -> None:
    limits = work.limits[TOLERABLE][:, rows]
    misses = excess(values, limits)
    if not (misses <= 0).all():
        worst = np.argmax(misses / work.task.feasibility_tolerance[rows])
        raise Contradiction(work, [int(values[worst] > limits[UPPER, worst])], [rows[worst]], [1.0])


def move_limits(
    work: Workspace, sources: Indices, targets: Indices, slopes: Floats, intercepts: Floats
) -> None:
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
    _close_narrow_limits(work, targets)


def _close_narrow_limits(work: Workspace, rows: Indices) -> None:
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
