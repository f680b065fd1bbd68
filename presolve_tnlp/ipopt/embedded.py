"""The part of `cyipopt.Problem` that we use, on top of the Ipopt in CasADi's wheel."""

import os
from typing import Any

import numpy as np

from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.settings import OptionValue
from ._bridge import EVALUATORS, INTERMEDIATE, Bridge
from .library import SOLVER_BITS, load_ipopt
from .relay import WANTS_PYTHON_LOG, Relay

_ITERATE_KEYS = (("x", "mult_x_L", "mult_x_U"), ("g", "mult_g"))
_VIOLATION_KEYS = (
    ("x_L_violation", "x_U_violation", "compl_x_L", "compl_x_U", "grad_lag_x"),
    ("g_violation", "compl_g"),
)


class EmbeddedProblem:
    """`problem_obj` must have every callback."""

    def __init__(self, n: int, m: int, problem_obj: Any, lb: Any, ub: Any, cl: Any, cu: Any) -> None:
        self._ipopt, self._problem = load_ipopt(), problem_obj
        self._n, self._m, self._print_level = n, m, 5
        bounds = [_copy(vector) for vector in (lb, ub, cl, cu)]
        addresses = [vector.ctypes.data for vector in bounds]
        sizes = len(problem_obj.jacobianstructure()[0]), len(problem_obj.hessianstructure()[0])
        self._handle = self._ipopt.CreateIpoptProblem(
            n, *addresses[:2], m, *addresses[2:], *sizes, 0, *EVALUATORS
        )
        if not self._handle:
            raise RuntimeError("Ipopt refused the problem's dimensions")
        self._ipopt.SetIntermediateCallback(self._handle, INTERMEDIATE)
        # As CasADi does, because the Ipopt of its older wheels would pick SPRAL.
        if self._ipopt.IpoptGetAvailableLinearSolvers(1) & SOLVER_BITS["mumps"]:
            self.add_option("linear_solver", "mumps")

    def add_option(self, name: str, value: OptionValue) -> None:
        if isinstance(value, str):
            accepted = self._ipopt.AddIpoptStrOption(self._handle, name.encode(), value.encode())
        elif isinstance(value, int):
            accepted = self._ipopt.AddIpoptIntOption(self._handle, name.encode(), value)
        else:
            accepted = self._ipopt.AddIpoptNumOption(self._handle, name.encode(), value)
        if not accepted:
            raise TypeError(f"Ipopt rejected the option {name}")
        if name == "print_level":
            self._print_level = int(value)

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
        if wants_python_log := WANTS_PYTHON_LOG.get():
            # No level keeps the banner off the console.
            self.add_option("sb", "yes")
        if wants_python_log and self._print_level:
            status = self._run_with_python_log(arrays)
        else:
            status = self._run(arrays, self._problem.intermediate)
        return arrays["x"], {**arrays, "obj_val": float(arrays["obj_val"][0]), "status": status}

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        return self._query(self._ipopt.GetIpoptCurrentIterate, scaled, *_ITERATE_KEYS)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        return self._query(self._ipopt.GetIpoptCurrentViolations, scaled, *_VIOLATION_KEYS)

    def close(self) -> None:
        if self._handle:
            self._ipopt.FreeIpoptProblem(self._handle)
        self._handle = self._problem = None

    def _run(self, arrays: dict[str, Floats], intermediate: Any) -> int:
        bridge = Bridge(self._problem, intermediate, EvaluationError)
        status = self._ipopt.IpoptSolve(self._handle, *(part.ctypes.data for part in arrays.values()), bridge)
        if bridge.error is not None:
            raise bridge.error
        return status

    def _run_with_python_log(self, arrays: dict[str, Floats]) -> int:
        def intermediate(*progress: Any) -> bool:
            relay.pass_on()
            return self._problem.intermediate(*progress)

        with Relay() as relay:
            self._ipopt.OpenIpoptOutputFile(self._handle, os.fsencode(relay.path), self._print_level)
            self.add_option("print_level", 0)
            return self._run(arrays, intermediate)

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


def _copy(values: Any) -> Floats:
    return np.array(values, dtype=float, order="C")
