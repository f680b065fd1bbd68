"""Sharing a merged column's value between the two variables behind it."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Indices
from ..numerics.csr import Csr


@dataclass(frozen=True)
class Merge:
    """`directions` change no row and no cost; `travel` is how far the second variable may go."""

    survivors: Indices
    merged: Indices
    rest: Floats
    ratios: Floats
    own_bounds: Floats
    travel: Floats
    directions: Csr


def unmerge(merges: list[Merge], x: Floats) -> Floats:
    """Bring each surviving variable back inside its own bounds, so that callbacks never see it outside."""
    for merge in reversed(merges):
        total = x[merge.survivors]
        overflow = (total - np.clip(total, *merge.own_bounds)) / merge.ratios
        x = x + merge.directions @ np.clip(overflow, *merge.travel)
    return x
