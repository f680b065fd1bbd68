"""An MPS file as a cyipopt problem object."""

import warnings
from pathlib import Path

import numpy as np

from ..model.arrays import Floats
from ..model.facts import Facts
from ..model.program import Program
from ..numerics.csr import Csr
from .files import FileModel, read_text, warn_about_integers
from .mps_records import Records, read_records


class MpsModel(FileModel, Program):
    """A linear or quadratic objective over linear rows. The start is 0, clipped to the bounds."""

    def __init__(self, path: Path) -> None:
        records = read_records(path, read_text(path))
        for warning in records.warnings():
            warnings.warn(f"{path}, {warning}", stacklevel=3)
        warn_about_integers(path, len(records.integers))
        kept, names = np.flatnonzero([kind != "N" for kind in records.row_kinds]), list(records.rows)
        self.n, self.m, self.maximize = len(records.columns), kept.size, records.maximize
        self.variable_names, self.constraint_names = list(records.columns), [names[k] for k in kept] or None
        self.lb, self.ub = _bounds(records)
        self.cl, self.cu = _limits(records)[:, kept].copy()
        self.x0 = np.clip(0.0, self.lb, self.ub)

        # One more row, which is empty, serves a file without an objective.
        objective = len(names) if records.objective is None else records.objective
        matrix = _matrix(records.entries, (len(names) + 1, self.n))
        lower = _matrix(records.quadratic, (self.n, self.n))
        symmetric, constant = (
            lower + (lower - Csr.from_diagonal(lower.diagonal())).T,
            0.0 - records.right_sides.get(objective, 0.0),
        )
        Program.__init__(
            self, matrix[kept], np.zeros(self.m), matrix[[objective]].toarray()[0], symmetric, constant
        )
        self._presolve_facts = Facts(np.ones(self.m, dtype=bool), np.diff(symmetric.indptr) == 0)


def _matrix(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> Csr:
    rows, columns = np.array(list(entries), dtype=np.intp).reshape(-1, 2).T
    return Csr.from_triplets(list(entries.values()), rows, columns, shape).without_zeros()


def _vector(values: dict[int, float], size: int, default: float) -> Floats:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def _bounds(records: Records) -> tuple[Floats, Floats]:
    """By MPS's custom, an integer variable without any bound is binary."""
    (lower, upper), n = records.bounds, len(records.columns)
    binary = dict.fromkeys(records.integers - lower.keys() - upper.keys(), 1.0)
    return _vector(lower, n, 0.0), _vector(upper | binary, n, np.inf)


def _limits(records: Records) -> Floats:
    """A range gives a row its other side; on an equality, its sign says which."""
    kinds = np.array(records.row_kinds, dtype=str)
    side = _vector(records.right_sides, kinds.size, 0.0)
    limits = np.array([np.where(kinds == "L", -np.inf, side), np.where(kinds == "G", np.inf, side)])
    for row, width in records.ranges.items():
        is_upper = kinds[row] == "G" or (kinds[row] == "E" and width > 0)
        limits[int(is_upper), row] = float(side[row]) + (abs(width) if is_upper else -abs(width))
    return limits
