"""An expression graph as a CasADi function."""

import operator
from typing import Any

import casadi

from ...model.errors import InputError
from ...model.expressions import Expressions

# All other operators that CasADi has carry the name of its function.
_SPECIAL: dict[str, Any] = {
    "neg": operator.neg,
    "where": lambda condition, value: casadi.if_else(condition, value, 0),
    "quotient": lambda a, b: casadi.sign(a / b) * casadi.floor(casadi.fabs(a / b)),
    "logistic": lambda a: 0.5 + 0.5 * casadi.tanh(0.5 * a),
    "signed_power": lambda a, b: casadi.sign(a) * casadi.fabs(a) ** b,
}
_LACKING = ("call", "argument", "text", "precision", "round", "truncate")


def casadi_function(expressions: Expressions) -> Any:
    """From x to the objective and the rows, built with one vector operation per batch of nodes."""
    linear = expressions.linear.to_scipy().tocsc()
    x = casadi.SX.sym("x", linear.shape[1])
    leaves = casadi.vertcat(x, casadi.DM(expressions.constants))
    nodes = casadi.vertcat(leaves, casadi.SX.zeros(expressions.size - leaves.numel()))
    for batch in expressions.operations:
        if batch.operator in _LACKING:
            raise InputError("CasADi cannot express external functions, nor rounding to decimal places")
        function = _SPECIAL.get(batch.operator) or getattr(casadi, batch.operator)
        result = function(*(nodes.nz[operand.tolist()] for operand in batch.operands))
        nodes.nz[batch.start : batch.stop] = casadi.densify(result)
    pattern = casadi.Sparsity(*linear.shape, linear.indptr.tolist(), linear.indices.tolist())
    outputs = nodes.nz[expressions.roots.tolist()] + casadi.mtimes(
        casadi.DM(pattern, linear.data.tolist()), x
    )
    m = linear.shape[0] - 1
    return casadi.Function("model", [x], [casadi.densify(outputs[m]), casadi.densify(outputs[:m, 0])])
