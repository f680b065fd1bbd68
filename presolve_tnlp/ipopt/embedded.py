"""The part of `cyipopt.Problem` that we use, on top of the Ipopt in CasADi's wheel."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.settings import OptionValue
from . import library

_ITERATE_KEYS = (("x", "mult_x_L", "mult_x_U"), ("g", "mult_g"))
_VIOLATION_KEYS = (
    ("x_L_violation", "x_U_violation", "compl_x_L", "compl_x_U", "grad_lag_x"),
    ("g_violation", "compl_g"),
)


class EmbeddedProblem:
    """`problem_obj` must have every callback and raise nothing but evaluation errors."""

    def __init__(self, n: int, m: int, problem_obj: Any, lb: Any, ub: Any, cl: Any, cu: Any) -> None:
        self._ipopt = library.load_ipopt()
        self._n, self._m = n, m
        self._error: BaseException | None = None
        # Ipopt keeps raw pointers to these.
        self._callbacks = self._bind(problem_obj)
        bounds = [_copy(vector) for vector in (lb, ub, cl, cu)]
        addresses = [vector.ctypes.data for vector in bounds]
        sizes = len(problem_obj.jacobianstructure()[0]), len(problem_obj.hessianstructure()[0])
        self._handle = self._ipopt.CreateIpoptProblem(
            n, *addresses[:2], m, *addresses[2:], *sizes, 0, *self._callbacks[:5]
        )
        if not self._handle:
            raise RuntimeError("Ipopt refused the problem's dimensions")
        self._ipopt.SetIntermediateCallback(self._handle, self._callbacks[5])

    def add_option(self, name: str, value: OptionValue) -> None:
        if isinstance(value, str):
            accepted = self._ipopt.AddIpoptStrOption(self._handle, name.encode(), value.encode())
        elif isinstance(value, int):
            accepted = self._ipopt.AddIpoptIntOption(self._handle, name.encode(), value)
        else:
            accepted = self._ipopt.AddIpoptNumOption(self._handle, name.encode(), value)
        if not accepted:
            raise TypeError(f"Ipopt rejected the option {name}")

    def set_problem_scaling(self, objective: float, variables: Floats | None, rows: Floats | None) -> None:
        vectors = [None if vector is None else _copy(vector) for vector in (variables, rows)]
        addresses = [None if vector is None else vector.ctypes.data for vector in vectors]
        self._ipopt.SetIpoptProblemScaling(self._handle, objective, *addresses)

    def solve(self, x: Floats, lagrange: Floats, zl: Floats, zu: Floats) -> tuple[Floats, dict[str, Any]]:
        arrays = {
            "x": _copy(x),
            "g": np.zeros(self._m),
            "obj_val": np.zeros(1),
            "mult_g": _copy(lagrange),
            "mult_x_L": _copy(zl),
            "mult_x_U": _copy(zu),
        }
        status = self._ipopt.IpoptSolve(self._handle, *(array.ctypes.data for array in arrays.values()), None)
        if self._error is not None:
            raise self._error
        return arrays["x"], {**arrays, "obj_val": float(arrays["obj_val"][0]), "status": status}

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        return self._query(self._ipopt.GetIpoptCurrentIterate, scaled, *_ITERATE_KEYS)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        return self._query(self._ipopt.GetIpoptCurrentViolations, scaled, *_VIOLATION_KEYS)

    def close(self) -> None:
        if self._handle:
            self._ipopt.FreeIpoptProblem(self._handle)
        self._handle, self._callbacks = None, ()

    def _query(
        self, function: Any, scaled: bool, variable_keys: tuple[str, ...], row_keys: tuple[str, ...]
    ) -> dict[str, Floats] | None:
        by_variable = {key: np.zeros(self._n) for key in variable_keys}
        by_row = {key: np.zeros(self._m) for key in row_keys}
        found = function(
            self._handle,
            scaled,
            self._n,
            *(array.ctypes.data for array in by_variable.values()),
            self._m,
            *(array.ctypes.data for array in by_row.values()),
        )
        return by_variable | by_row if found else None

    def _bind(self, problem: Any) -> tuple[Any, ...]:
        def objective(n: int, x: int, _new: bool, out: int, _data: int) -> None:
            _write(out, [problem.objective(_read(x, n))])

        def gradient(n: int, x: int, _new: bool, out: int, _data: int) -> None:
            _write(out, problem.gradient(_read(x, n)))

        def constraints(n: int, x: int, _new: bool, _m: int, out: int, _data: int) -> None:
            _write(out, problem.constraints(_read(x, n)))

        def jacobian(n: int, x: int, *rest: Any) -> None:
            _write_matrix(rest, problem.jacobianstructure, lambda: problem.jacobian(_read(x, n)))

        def hessian(n: int, x: int, _new: bool, factor: float, m: int, lagrange: int, *rest: Any) -> None:
            _write_matrix(
                rest,
                problem.hessianstructure,
                lambda: problem.hessian(_read(x, n), _read(lagrange, m), factor),
            )

        def intermediate(*arguments: Any) -> bool:
            return self._error is None and problem.intermediate(*arguments[:-1])

        return (
            library.VectorCallback(self._shielded(objective)),
            library.ConstraintsCallback(self._shielded(constraints)),
            library.VectorCallback(self._shielded(gradient)),
            library.JacobianCallback(self._shielded(jacobian)),
            library.HessianCallback(self._shielded(hessian)),
            library.IntermediateCallback(self._shielded(intermediate)),
        )

    def _shielded(self, callback: Callable[..., bool | None]) -> Callable[..., bool]:
        def call(*arguments: Any) -> bool:
            try:
                return callback(*arguments) is not False
            except EvaluationError:
                return False
            except BaseException as error:
                # ctypes would print and drop it; Ctrl-C arrives here.
                self._error = self._error or error
                return False

        return call


def _copy(values: Any) -> Floats:
    return np.array(values, dtype=float, order="C")


def _read(address: int, size: int) -> Floats:
    values = np.empty(size)
    if size:
        ctypes.memmove(values.ctypes.data, address, values.nbytes)
    return values


def _write(address: int, values: Any, dtype: type = float) -> None:
    array: np.ndarray = np.ascontiguousarray(values, dtype=dtype)
    if array.size:
        ctypes.memmove(address, array.ctypes.data, array.nbytes)


def _write_matrix(
    arguments: tuple[Any, ...], structure: Callable[[], Any], values: Callable[[], Floats]
) -> None:
    """Ipopt asks for the structure by passing no address for the values."""
    rows_address, columns_address, values_address = arguments[-4:-1]
    if values_address:
        _write(values_address, values())
    elif rows_address:
        rows, columns = structure()
        _write(rows_address, rows, np.int32)
        _write(columns_address, columns, np.int32)
