"""PyNumero's evaluator of `.nl` files, for installations that lack its compiled library.

WaterTAP's solver scales its rows with it. That library comes with IDAES's download of `ipopt`, not with pip.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.asl import AmplInterface as PynumerosInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from ..formats.nl.model import NlModel
from ..formats.sol import sol_text, write_sol
from ..model.arrays import Floats, Indices
from ..model.errors import EvaluationError
from ..model.point import Point


class AmplInterface(PynumerosInterface):
    """It makes PyNumero's own object where the library is there."""

    @classmethod
    def available(cls) -> bool:
        return True

    def __new__(cls, filename: str | None = None, nl_buffer: str | None = None) -> Any:
        is_theirs = super().available() or filename is None or nl_buffer is not None
        return object.__new__(cls) if is_theirs else _StandIn(Path(f"{str(filename).removesuffix('.nl')}.nl"))


def _filler(name: str) -> Callable[["_StandIn", Floats], None]:
    return lambda self, target: np.copyto(target, getattr(self._model, name))


class _StandIn:
    """Results go into the caller's arrays, indices count from 1, and a maximised objective is negated."""

    def __init__(self, path: Path) -> None:
        self._path, self._model = path, NlModel(path)
        self._sense = -1.0 if self._model.maximize else 1.0
        self._by_column = np.lexsort(self._model.jacobianstructure())

    get_x_lower_bounds, get_x_upper_bounds = _filler("lb"), _filler("ub")
    get_g_lower_bounds, get_g_upper_bounds = _filler("cl"), _filler("cu")
    get_init_x, get_init_multipliers = _filler("x0"), _filler("duals")

    def get_n_vars(self) -> int:
        return self._model.n

    def get_n_constraints(self) -> int:
        return self._model.m

    def get_nnz_jac_g(self) -> int:
        return self._by_column.size

    def get_nnz_hessian_lag(self) -> int:
        return self._model.hessianstructure()[0].size

    def struct_jac_g(self, rows: Indices, columns: Indices) -> None:
        rows[:], columns[:] = np.add(self._model.jacobianstructure(), 1)[:, self._by_column]

    def struct_hes_lag(self, rows: Indices, columns: Indices) -> None:
        columns[:], rows[:] = np.add(self._model.hessianstructure(), 1)

    def eval_f(self, x: Floats) -> float:
        return self._sense * _finite(self._model.objective, x)

    def eval_deriv_f(self, x: Floats, target: Floats) -> None:
        target[:] = self._sense * _finite(self._model.gradient, x)

    def eval_g(self, x: Floats, target: Floats) -> None:
        target[:] = _finite(self._model.constraints, x)

    def eval_jac_g(self, x: Floats, target: Floats) -> None:
        target[:] = _finite(self._model.jacobian, x)[self._by_column]

    def eval_hes_lag(self, x: Floats, lam: Floats, target: Floats, obj_factor: float = 1.0) -> None:
        target[:] = _finite(self._model.hessian, x, lam, self._sense * obj_factor)

    def finalize_solution(self, code: int, message: str, x: Floats, lam: Floats) -> None:
        model, point = self._model, Point(x, -lam, np.zeros_like(x), np.zeros_like(x))
        text = sol_text(message, code, model.header_options, model.vbtol, point, 1.0)
        write_sol(self._path.with_suffix(".sol"), text)


def _finite(function: Callable[..., Any], *arguments: Any) -> Any:
    """WaterTAP looks for these very words."""
    try:
        if np.isfinite(values := function(*arguments)).all():
            return values
    except EvaluationError:
        pass
    raise PyNumeroEvaluationError("Error in AMPL evaluation")
