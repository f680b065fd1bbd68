"""An MPS file, fixed or free, as a cyipopt problem object. HiGHS does the reading."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, tril

from ..model.arrays import Floats, Indices
from ..model.errors import InputError
from ..model.facts import Facts
from .files import FileModel, read_text, warn_about_integers


class MpsModel(FileModel):
    """A linear or quadratic objective over linear rows. The start is 0, clipped to the bounds."""

    def __init__(self, path: Path) -> None:
        model = _read_with_highs(path)
        lp, quadratic = model.lp_, model.hessian_
        self.n, self.m, self.maximize = lp.num_col_, lp.num_row_, lp.sense_.name == "kMaximize"
        self.lb, self.ub = np.array(lp.col_lower_, dtype=float), np.array(lp.col_upper_, dtype=float)
        self.cl, self.cu = np.array(lp.row_lower_, dtype=float), np.array(lp.row_upper_, dtype=float)
        self.x0 = np.clip(0.0, self.lb, self.ub)
        self.variable_names, self.constraint_names = list(lp.col_names_) or None, list(lp.row_names_) or None
        kinds = [kind.name for kind in lp.integrality_]
        if any(kind.startswith("kSemi") for kind in kinds):
            raise InputError(f"{path}: semi-continuous variables are not supported; Ipopt cannot solve them")
        warn_about_integers(path, kinds.count("kInteger"))

        self._cost, self._constant = np.array(lp.col_cost_, dtype=float), lp.offset_
        self._rows = _matrix(lp.a_matrix_, (self.m, self.n)).tocsr()
        self._triplets = self._rows.tocoo()
        self._lower = tril(_matrix(quadratic, (self.n, self.n)), format="coo")
        self._lower.eliminate_zeros()
        self._quadratic = (self._lower + tril(self._lower, -1).T).tocsr()
        self._presolve_facts = Facts(np.ones(self.m, dtype=bool), np.diff(self._quadratic.indptr) == 0)

    def objective(self, x: Floats) -> float:
        return float((self._cost + 0.5 * (self._quadratic @ x)) @ x + self._constant)

    def gradient(self, x: Floats) -> Floats:
        return self._cost + self._quadratic @ x

    def constraints(self, x: Floats) -> Floats:
        return self._rows @ x

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._triplets.row, self._triplets.col

    def jacobian(self, x: Floats) -> Floats:
        return self._triplets.data.copy()

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._lower.row, self._lower.col

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return obj_factor * self._lower.data


def _matrix(stored: Any, shape: tuple[int, int]) -> csc_array:
    if not len(stored.value_):
        return csc_array(shape)
    return csc_array((np.array(stored.value_), np.array(stored.index_), np.array(stored.start_)), shape=shape)


def _read_with_highs(path: Path) -> Any:
    try:
        import highspy
    except ImportError as error:
        raise ImportError("reading MPS files needs highspy; run `pip install highspy`") from error
    lines = read_text(path).splitlines()
    if not any(line.rstrip().upper() == "ENDATA" for line in reversed(lines)):
        raise InputError(
            f"{path}, line {len(lines)}: the file ends without ENDATA; it is cut short or not MPS"
        )
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS goes by the file's name and wants plain text.
        clean, log = Path(folder, "model.mps"), Path(folder, "log")
        clean.write_text("\n".join(lines) + "\n", encoding="utf-8")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(clean))
        highs.setOptionValue("log_file", "")
        messages = log.read_text(errors="replace").replace(str(clean), path.name).splitlines()
    if status == highspy.HighsStatus.kError or not highs.getNumCol():
        complaints = [
            " ".join(line.split()[1:]) for line in messages if line.startswith(("ERROR", "WARNING"))
        ]
        raise InputError(f"{path}: {complaints[0] if complaints else 'the file holds no valid MPS model'}")
    return highs.getModel()
