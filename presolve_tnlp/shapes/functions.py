"""The programs as the functions that CasADi's solver takes through its option `cache`."""

import threading
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Indices
from ..numerics.sparse import pointers
from ._lanes import LaneProgram
from .derivatives import ShapeDerivatives
from .directions import DirectionalDerivatives
from .programs import as_expression
from .tables import Tables, is_table
from .tape import KNOWN_CODES, Declined, Tape, nonzeros_of, triplets

# Sums may run in another order than in the user's graph.
CHECK_TOLERANCE = 1e-7
_INPUTS = ["x", "p", "lam_f", "lam_g"]


class ShapeFunctions:
    """`oracle` maps (x, p) to (f, g), and `scalar` is the same in SX. `tape` is that of `scalar`.

    The functions hold the addresses of the programs, so this object has to outlive their solvers.
    """

    def __init__(self, oracle: Any, scalar: Any, has_hessian: bool = True) -> None:
        self._has_hessian, self._making = has_hessian, threading.Lock()
        n, parameters, m = scalar.nnz_in(0), scalar.nnz_in(1), scalar.numel_out(1)
        if scalar.numel_in(0) != n or scalar.numel_out(0) != 1 or scalar.nnz_out(0) + scalar.nnz_out(1) <= m:
            raise Declined("x, f or g has structural zeros")
        if other := next((inner for inner in scalar.find_functions(0) if not is_table(inner)), None):
            raise Declined(f"it calls the function {other.name()}")
        self.tape = Tape.of(scalar)
        if self.tape.codes() - KNOWN_CODES - {casadi.OP_CALL}:
            raise Declined("it has an operation that only CasADi knows")
        self._tables = Tables(self.tape, n, parameters)
        self.derivatives = self._differentiated(scalar)
        patterns = [scalar.sparsity_in(0), scalar.sparsity_in(1), 1, m]
        self._symbols = [casadi.MX.sym(*named) for named in zip(_INPUTS, patterns, strict=True)]
        self._inputs = list(map(nonzeros_of, self._symbols))
        self._check(oracle)

    def for_solver(self) -> dict[str, Any]:
        """Ipopt never asks for the values that come with the derivatives, so those are left empty."""
        derivatives, roots = self.derivatives, self._tables.tape.roots
        n, m, of_f, of_g = self._inputs[0].numel(), roots.size - 1, roots[:1], roots[1:]
        gradient = self._call(derivatives.gradient, 1, of_f)
        jacobian = _matrix(self._call(derivatives.jacobian[0], 1, of_g), derivatives.jacobian[1], m, n)
        outputs = {
            "nlp_f": {"f": self._call(derivatives.objective, 0, of_f)},
            "nlp_g": {"g": self._call(derivatives.constraints, 0, of_g)},
            "nlp_grad_f": {"f": casadi.MX(1, 1), "grad_f_x": gradient},
            "nlp_jac_g": {"g": casadi.MX(m, 1), "jac_g_x": jacobian},
        }
        functions = {name: self._function(name, 2, named) for name, named in outputs.items()}
        if self._has_hessian:
            program, pattern = derivatives.hessian
            hessian = _matrix(self._call(program, 2, roots, *self._inputs[2:]), pattern, n, n)
            functions["nlp_hess_l"] = self._function("nlp_hess_l", 4, {"triu_hess_gamma_x_x": hessian})
        return functions

    @cached_property
    def lagrangian_gradient(self) -> Any:
        """(x, p, lam_f, lam_g) to the gradients in x and p."""
        x, p, *multipliers = self._inputs
        extended = self._tables.extended(x, p, 1, self._tables.tape.roots)
        # A program that two threads made at once would lose one copy while its address is in use.
        with self._making:
            in_x, in_p = self.derivatives.lagrangian_slopes(x, extended, *multipliers)
        in_p = casadi.sparsity_cast(in_p[: p.numel(), 0], self._symbols[1].sparsity())
        return self._function("nlp_grad", 4, {"grad_gamma_x": in_x, "grad_gamma_p": in_p})

    def _differentiated(self, scalar: Any) -> ShapeDerivatives | DirectionalDerivatives:
        graph = self._tables.tape, scalar.nnz_in(0), self._tables.parameters
        try:
            return ShapeDerivatives(*graph)
        except Declined:
            directional = DirectionalDerivatives(*graph, lambda: triplets(scalar.jac_sparsity(1, 0)))
            if self._has_hessian and directional.pays():
                return directional
            raise

    def _check(self, oracle: Any) -> None:
        """The point is positive and below 1, where most functions are defined."""
        derivatives, sizes = self.derivatives, [vector.numel() for vector in self._inputs[:2]]
        x, p = np.split(0.1 + 0.8 * (np.arange(1, sum(sizes) + 1) * 0.6180339887 % 1), sizes[:1])
        expected = _evaluated(oracle, x, p)
        if self.tape.calls:
            extended = self._tables.extended(self._inputs[0], self._inputs[1], 0, self._tables.tape.roots)
            p = _evaluated(self._function("parameters", 2, {"extended": extended}), x, p)
        values = np.append(derivatives.objective(x, p), derivatives.constraints(x, p))
        for found in (values, derivatives.differentiated_values()(x, p)):
            is_close = np.isclose(found, expected, CHECK_TOLERANCE, CHECK_TOLERANCE)
            if not (is_close | ~np.isfinite(expected)).all():
                raise Declined("its shapes did not give its values at a test point")

    def _call(self, program: LaneProgram, order: int, roots: Indices, *multipliers: Any) -> Any:
        x, p = self._inputs[:2]
        return as_expression(program, x, self._tables.extended(x, p, order, roots), *multipliers)

    def _function(self, name: str, count: int, outputs: dict[str, Any]) -> Any:
        return casadi.Function(
            name, self._symbols[:count], list(outputs.values()), _INPUTS[:count], list(outputs)
        )


def _matrix(nonzeros: Any, pattern: tuple[Indices, Indices], height: int, width: int) -> Any:
    starts = pointers(np.bincount(pattern[1], minlength=width))
    return casadi.sparsity_cast(
        nonzeros, casadi.Sparsity(height, width, starts.tolist(), pattern[0].tolist())
    )


def _evaluated(function: Any, *inputs: Floats) -> Floats:
    """The nonzeros of all outputs."""
    buffer, run = function.buffer()
    outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
    for k, vector in enumerate(inputs):
        buffer.set_arg(k, vector.data)
    for k, vector in enumerate(outputs):
        buffer.set_res(k, vector.data)
    run()
    return np.concatenate(outputs)
