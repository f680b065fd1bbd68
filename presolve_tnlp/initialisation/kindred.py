"""A better start: variables with one default are likely one quantity, so solved ones speak for all."""

import numpy as np

from ..numerics import sparse
from ..numerics.sparse import Array

# Defaults that differ by less than this share count as one.
SAME_DEFAULT = 3e-3


def kindred_starts(
    defaults: Array, bounds: Array, values: Array, is_solved: Array, columns: Array
) -> list[Array]:
    """Two for the `columns`, from the median solved value with the same default. The first minds bounds."""
    starts, coarse = [values[columns]], _kinds(defaults, SAME_DEFAULT)
    fine = _kinds((coarse * defaults.size + _kinds(bounds[0])) * float(defaults.size) + _kinds(bounds[1]))
    for kinds in (coarse, fine):
        known = np.flatnonzero(is_solved)
        known = known[np.lexsort((values[known], kinds[known]))]
        first, end = (kinds[known].searchsorted(kinds[columns], side) for side in ("left", "right"))
        middles = np.where(first < end, [(first + end - 1) // 2, (first + end) // 2], -1)
        guess = np.append(values[known], 0.0)[middles].mean(axis=0)
        is_fit = (guess * defaults[columns] > 0) & (bounds[0, columns] < guess) & (guess < bounds[1, columns])
        starts.append(np.where(is_fit, guess, starts[-1]))
    return starts[:0:-1]


def are_alike(defaults: Array, others: Array) -> bool:
    return defaults.size == others.size and np.allclose(defaults, others, SAME_DEFAULT, 0.0)


def _kinds(numbers: Array, tolerance: float = 0.0) -> Array:
    distinct, slots = sparse.distinct(numbers)
    is_new = np.diff(distinct) > tolerance * np.minimum(np.abs(distinct[1:]), 1e300)
    return np.append(0, is_new.cumsum())[slots]
