"""Array types, and the conversion of user input into them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

NO_INDICES: Indices = np.zeros(0, dtype=np.intp)
EPSILON = float(np.finfo(float).eps)


def as_vector(values: Any, name: str, length: int | None = None, per: str = "variable") -> Floats:
    """Copy `values` into a flat float array, or say what is wrong with them."""
    try:
        vector = np.array(values, dtype=float, order="C").ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from None
    if length is not None and vector.size != length:
        raise InputError(f"{name} has length {vector.size}, expected {length}: one value per {per}")
    return vector


def as_finite_vector(values: Any, name: str, length: int | None = None, per: str = "variable") -> Floats:
    vector = as_vector(values, name, length, per)
    bad = np.flatnonzero(~np.isfinite(vector))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {vector[bad[0]]}; give every {per} a finite value")
    return vector


def as_indices(values: Any, name: str, limit: int) -> Indices:
    """Copy `values` into a flat array of indices below `limit`."""
    numbers = as_vector(values, name)
    bad = np.flatnonzero(~((numbers >= 0) & (numbers < limit) & (numbers == np.floor(numbers))))
    if bad.size:
        raise InputError(
            f"{name}: index {numbers[bad[0]]:.15g} at position {bad[0]} is out of range; "
            f"use whole numbers counted from 0 and below {limit}"
        )
    return numbers.astype(np.intp)


def mask_of(indices: Indices, length: int) -> Mask:
    mask = np.zeros(length, dtype=bool)
    mask[indices] = True
    return mask


def largest(values: Floats) -> float:
    """The maximum, at least 0; NaN counts as infinitely large."""
    peak = float(np.max(values, initial=0.0))
    return np.inf if np.isnan(peak) else peak
