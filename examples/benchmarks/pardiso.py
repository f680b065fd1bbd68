"""Intel's PARDISO for symmetric indefinite matrices, from the `mkl` package."""

import ctypes
import os
from functools import cache
from importlib import metadata

import numpy as np
from scipy import sparse

# Places in `iparm`, counted from 0.
OWN_VALUES, ORDERING, REFINEMENTS, PERTURBATION, SCALING, MATCHING = 0, 1, 7, 9, 10, 12
PAIRS, TWO_LEVELS, FROM_ZERO = 20, 23, 34
SYMMETRIC_INDEFINITE, ANALYSE, FACTORISE, SOLVE, RELEASE = -2, 11, 22, 33, -1

SETTINGS = {
    f"{ordering}{matching}{variant}": {ORDERING: code, PERTURBATION: 12} | matched | varied
    for ordering, code in {"metis": 2, "degree": 0}.items()
    for matching, matched in {"": {}, "+matching": {SCALING: 1, MATCHING: 1}}.items()
    for variant, varied in {"": {}, "+two-level": {TWO_LEVELS: 1}, "+refined": {REFINEMENTS: 4}}.items()
}


@cache
def load_mkl():
    """None where it is not installed."""
    try:
        files = metadata.files("mkl")
    except metadata.PackageNotFoundError:
        return None
    os.environ.setdefault("MKL_THREADING_LAYER", "sequential")
    return ctypes.CDLL(str(next(file for file in files if "mkl_rt." in file.name).locate()))


class Pardiso:
    """For the upper triangle of a CSR matrix with a full diagonal. Matching uses the values given here."""

    def __init__(self, upper: sparse.csr_array, setting: str):
        self._upper, self._handle, self._iparm = upper, np.zeros(64, np.int64), np.zeros(64, np.intc)
        for place, value in ({OWN_VALUES: 1, PAIRS: 1, FROM_ZERO: 1} | SETTINGS[setting]).items():
            self._iparm[place] = value
        self._call(ANALYSE)

    def factorise(self, upper):
        self._upper = upper
        self._call(FACTORISE)

    def solve(self, right):
        x = np.empty_like(right)
        self._call(SOLVE, right, x)
        return x

    def release(self):
        self._call(RELEASE)

    def _call(self, phase, right=None, x=None):
        upper, unused, error = self._upper, np.zeros(1), np.zeros(1, np.intc)
        one, kind, phase, size, silent = np.intc([[1], [SYMMETRIC_INDEFINITE], [phase], upper.shape[:1], [0]])
        vectors = (unused, unused) if right is None else (right, x)
        arrays = (
            self._handle, one, one, kind, phase, size, upper.data, upper.indptr, upper.indices, unused, one,
            self._iparm, silent, *vectors, error,
        )  # fmt: skip
        load_mkl().pardiso(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        if error[0]:
            raise RuntimeError(f"PARDISO's phase {phase[0]} ends with error {error[0]}")
