"""An MPS file as a cyipopt problem object."""

import warnings
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError
from ...model.facts import Facts
from ...model.program import Program
from ...numerics.csr import Csr
from ..files import FileModel, read_lines, warn_about_integers
from .records import Fault, Records


class MpsModel(FileModel, Program):
    """A linear or quadratic objective over linear rows. The start is 0, clipped to the bounds."""

    def __init__(self, path: Path) -> None:
        records = _read_records(path)
        for warning in records.warnings():
            warnings.warn(f"{path}, {warning}", stacklevel=3)
        warn_about_integers(path, records.is_integer.count(True))
        kinds = np.frombuffer(records.row_kinds, "S1")
        is_kept = kinds != b"N"
        self.n, self.m, self.maximize = len(records.columns), int(is_kept.sum()), records.maximize
        self.variable_names = list(records.columns)
        self.constraint_names = list(compress(records.rows, is_kept.tolist())) or None
        records.columns.clear()
        records.rows.clear()
        sides = _filled(np.asarray(records.right_sides), 0.0)
        self.lb, self.ub = _bounds(records)
        self.cl, self.cu = _limits(kinds[is_kept], sides[is_kept], np.asarray(records.ranges)[is_kept])
        self.x0 = np.clip(0.0, self.lb, self.ub)

        matrix, cost, constant = records.matrix, np.zeros(self.n), 0.0
        if records.objective is not None:
            cost, constant = matrix[[self.m]].toarray()[0], 0.0 - float(sides[records.objective])
        end = matrix.indptr[self.m]
        rows = Csr(matrix.data[:end], matrix.indices[:end], matrix.indptr[: self.m + 1], (self.m, self.n))
        Program.__init__(self, rows, np.zeros(self.m), cost, records.quadratic, constant)
        linear_columns = np.diff(self.quadratic.indptr) == 0
        self._presolve_facts = Facts(np.ones(self.m, dtype=bool), linear_columns, has_constant_hessian=True)


def _read_records(path: Path) -> Records:
    """Free format is tried first; names with spaces make it a fixed one."""
    faults = []
    for is_fixed in (False, True):
        try:
            return read_lines(path, partial(Records, is_fixed=is_fixed))
        except Fault as fault:
            faults.append(fault.args)
    _, line, cause = max(faults, key=lambda fault: fault[0])
    raise InputError(f"{path}, line {line}: {cause}")


def _filled(values: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(values), default, values)


def _bounds(records: Records) -> tuple[Floats, Floats]:
    """By MPS's custom, an integer variable without any bound is binary."""
    lower, upper = np.asarray(records.lower), np.asarray(records.upper)
    is_binary = np.frombuffer(records.is_integer, bool) & np.isnan(lower)
    return _filled(lower, 0.0), _filled(upper, np.where(is_binary, 1.0, np.inf))


def _limits(kinds: np.ndarray, sides: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """A range gives a row its other side; on an equality, its sign says which."""
    lower, upper = np.where(kinds == b"L", -np.inf, sides), np.where(kinds == b"G", np.inf, sides)
    is_upper, has_range = (kinds == b"G") | ((kinds == b"E") & (ranges > 0)), ~np.isnan(ranges)
    with np.errstate(invalid="ignore"):
        np.subtract(sides, np.abs(ranges), out=lower, where=has_range & ~is_upper)
        np.add(sides, np.abs(ranges), out=upper, where=has_range & is_upper)
    return lower, upper
