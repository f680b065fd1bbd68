"""An MPS file, fixed or free, as a cyipopt problem object. HiGHS does the reading."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, tril

from ..model.errors import InputError
from ..model.facts import Facts
from ..model.program import Program
from .files import FileModel, read_lines, warn_about_integers
from .mps_check import check_mps


class MpsModel(FileModel, Program):
    """A linear or quadratic objective over linear rows. The start is 0, clipped to the bounds."""

    def __init__(self, path: Path) -> None:
        model = _read_with_highs(path)
        lp, quadratic = model.lp_, model.hessian_
        self.n, self.m, self.maximize = lp.num_col_, lp.num_row_, lp.sense_.name == "kMaximize"
        self.lb, self.ub = np.array(lp.col_lower_, dtype=float), np.array(lp.col_upper_, dtype=float)
        self.cl, self.cu = np.array(lp.row_lower_, dtype=float), np.array(lp.row_upper_, dtype=float)
        self.x0 = np.clip(0.0, self.lb, self.ub)
        try:
            self.variable_names, self.constraint_names = (
                list(lp.col_names_) or None,
                list(lp.row_names_) or None,
            )
        except UnicodeDecodeError:
            raise InputError(
                f"{path}: names in the fixed format must be ASCII; use the free format"
            ) from None
        kinds = [kind.name for kind in lp.integrality_]
        if any(kind.startswith("kSemi") for kind in kinds):
            raise InputError(f"{path}: semi-continuous variables are not supported; Ipopt cannot solve them")
        warn_about_integers(path, kinds.count("kInteger"))

        lower = tril(_matrix(quadratic, (self.n, self.n)))
        symmetric = (lower + tril(lower, -1).T).tocsr()
        symmetric.eliminate_zeros()
        rows, cost = _matrix(lp.a_matrix_, (self.m, self.n)).tocsr(), np.array(lp.col_cost_, dtype=float)
        Program.__init__(self, rows, np.zeros(self.m), cost, symmetric, lp.offset_)
        self._presolve_facts = Facts(np.ones(self.m, dtype=bool), np.diff(symmetric.indptr) == 0)


def _matrix(stored: Any, shape: tuple[int, int]) -> csc_array:
    if not len(stored.value_):
        return csc_array(shape)
    return csc_array((np.array(stored.value_), np.array(stored.index_), np.array(stored.start_)), shape=shape)


def _read_with_highs(path: Path) -> Any:
    try:
        import highspy
    except ImportError as error:
        raise ImportError("reading MPS files needs highspy; run `pip install highspy`") from error
    lines = read_lines(path)
    check_mps(path, lines)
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
