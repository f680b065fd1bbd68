"""An `.nl` file as a cyipopt problem object, evaluated by CasADi."""

import operator
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Indices, as_vector
from ..model.expressions import Expressions
from ..model.facts import Facts
from .files import FileModel, read_names, warn_about_integers
from .nl_parser import NlFile

# All other operators carry the name of CasADi's function.
_SPECIAL: dict[str, Any] = {
    "neg": operator.neg,
    "where": lambda condition, value: casadi.if_else(condition, value, 0),
}


class NlModel(FileModel):
    def __init__(self, path: Path) -> None:
        file = NlFile(path)
        warn_about_integers(path, file.integer_count)
        self.n, self.m, self.maximize = file.n, file.m, file.maximize
        self.lb, self.ub, self.cl, self.cu, self.x0 = file.lb, file.ub, file.cl, file.cu, file.x0
        self.variable_names = read_names(path, ".col", self.n)
        self.constraint_names = read_names(path, ".row", self.m)

        self._presolve_facts = Facts.from_expressions(file.expressions)

        x = casadi.SX.sym("x", self.n)
        outputs = _to_casadi(file.expressions, x)
        f, g = outputs[self.m], outputs[: self.m, 0]
        lagrange, obj_factor = casadi.SX.sym("lagrange", self.m), casadi.SX.sym("obj_factor")
        # CasADi stores by columns, so the transposes come out sorted by rows.
        jacobian = casadi.jacobian(g, x).T
        hessian = casadi.triu(casadi.hessian(obj_factor * f + casadi.dot(lagrange, g), x)[0])
        self._objective = _Compiled({"x": x}, casadi.densify(f))
        self._gradient = _Compiled({"x": x}, casadi.densify(casadi.gradient(f, x)))
        self._constraints = _Compiled({"x": x}, casadi.densify(g))
        self._jacobian = _Compiled({"x": x}, jacobian)
        self._hessian = _Compiled({"x": x, "lagrange": lagrange, "obj_factor": obj_factor}, hessian)
        self._jacobian_structure = _transposed_triplets(jacobian)
        self._hessian_structure = _transposed_triplets(hessian)

    def objective(self, x: Floats) -> float:
        return float(self._objective(x)[0])

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x)

    def constraints(self, x: Floats) -> Floats:
        return self._constraints(x)

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian(x)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian_structure

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self._hessian(x, lagrange, obj_factor)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._hessian_structure


class _Compiled:
    """A CasADi function called through buffers, which skips the conversion to and from DM."""

    def __init__(self, inputs: dict[str, Any], output: Any) -> None:
        self._function = casadi.Function("evaluate", list(inputs.values()), [output])
        self._buffer, self._run = self._function.buffer()
        self._inputs = [(name, symbol.numel()) for name, symbol in inputs.items()]
        self._size = output.nnz()

    def __call__(self, *arguments: Any) -> Floats:
        vectors = [as_vector(value, *spec) for value, spec in zip(arguments, self._inputs, strict=True)]
        result = np.empty(self._size)
        for index, vector in enumerate(vectors):
            self._buffer.set_arg(index, vector.data)
        self._buffer.set_res(0, result.data)
        self._run()
        return result


def _to_casadi(expressions: Expressions, x: Any) -> Any:
    """Build all outputs with one vector operation per batch of nodes."""
    leaves = casadi.vertcat(x, casadi.DM(expressions.constants))
    nodes = casadi.vertcat(leaves, casadi.SX.zeros(expressions.size - leaves.numel()))
    for batch in expressions.operations:
        function = _SPECIAL.get(batch.operator) or getattr(casadi, batch.operator)
        result = function(*(nodes.nz[operand.tolist()] for operand in batch.operands))
        nodes.nz[batch.start : batch.stop] = casadi.densify(result)
    linear = expressions.linear.tocsc()
    pattern = casadi.Sparsity(*linear.shape, linear.indptr.tolist(), linear.indices.tolist())
    return nodes.nz[expressions.roots.tolist()] + casadi.mtimes(casadi.DM(pattern, linear.data.tolist()), x)


def _transposed_triplets(matrix: Any) -> tuple[Indices, Indices]:
    columns, rows = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
