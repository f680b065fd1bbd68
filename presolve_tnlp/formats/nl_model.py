"""An `.nl` file as a cyipopt problem object, evaluated by CasADi."""

import operator
import warnings
from pathlib import Path
from typing import Any

import casadi

from ..model.arrays import Floats, Indices
from ..model.expressions import Expressions
from ..model.facts import Facts
from .buffers import Compiled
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
        self.header_options, self.suffixes, self.duals = file.header_options, file.suffixes, file.duals
        if any(name in ("sosno", "sos") for _, name in file.suffixes):
            warnings.warn(f"{path}: special ordered sets are ignored", stacklevel=3)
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
        self._objective = _compiled({"x": x}, casadi.densify(f))
        self._gradient = _compiled({"x": x}, casadi.densify(casadi.gradient(f, x)))
        self._constraints = _compiled({"x": x}, casadi.densify(g))
        self._jacobian = _compiled({"x": x}, jacobian)
        self._hessian = _compiled({"x": x, "lagrange": lagrange, "obj_factor": obj_factor}, hessian)
        self._jacobian_structure = self._jacobian.triplets()[::-1]
        self._hessian_structure = self._hessian.triplets()[::-1]

    def casadi_function(self, x: Any) -> tuple[Any, Any]:
        """The objective and the rows at a CasADi symbol, for `nlpsol`."""
        return self._objective.function(x), self._constraints.function(x)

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


def _compiled(inputs: dict[str, Any], output: Any) -> Compiled:
    return Compiled(casadi.Function("evaluate", list(inputs.values()), [output], list(inputs), ["result"]))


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
