"""What a CasADi expression graph shows for certain: which derivatives vary, and with what."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Indices, Mask, mask_of
from ..model.expressions import ExpressionBuilder, Expressions
from ..numerics.csr import Csr
from .buffers import operation_codes, triplets

# Their derivatives are constant although they are not linear, so derivatives alone would mislead.
_STEP_NAMES = (
    "FLOOR",
    "CEIL",
    "SIGN",
    "FMOD",
    "REMAINDER",
    "LT",
    "LE",
    "EQ",
    "NE",
    "NOT",
    "AND",
    "OR",
    "COPYSIGN",
    "IF_ELSE_ZERO",
)
_STEPS = {getattr(casadi, f"OP_{name}") for name in _STEP_NAMES}
_NAMES = {
    "ADD": "plus", "SUB": "minus", "MUL": "times", "DIV": "rdivide", "NEG": "neg", "POW": "power",
    "CONSTPOW": "power", "EXP": "exp", "LOG": "log", "LOG1P": "log1p", "SQRT": "sqrt", "SIN": "sin",
    "COS": "cos", "TAN": "tan", "ASIN": "asin", "ACOS": "acos", "ATAN": "atan", "SINH": "sinh",
    "TANH": "tanh", "ASINH": "asinh", "ACOSH": "acosh", "ATANH": "atanh", "FABS": "fabs", "FMIN": "fmin",
    "FMAX": "fmax",
}  # fmt: skip
_OPERATORS = {getattr(casadi, f"OP_{code}"): name for code, name in _NAMES.items()} | dict.fromkeys(
    _STEPS, "step"
)


class Graph:
    """`oracle` maps (x, p) to (f, g); the other two are the solver's own derivative functions."""

    def __init__(self, oracle: Any, gradient: Any, jacobian: Any) -> None:
        self._oracle, self._gradient, self._jacobian = oracle, gradient, jacobian
        self._n, self._m = oracle.nnz_in(0), oracle.nnz_out(1)

    @property
    def is_complete(self) -> bool:
        """Can every operation be seen? If not, probing supplies what the graph cannot."""
        return self._scalar is not None and casadi.OP_CALL not in self._codes

    def varying(self, moving: Mask) -> tuple[Mask, Mask]:
        """The solver's Jacobian nonzeros and gradient entries known to follow the `moving` variables."""
        rows, columns = self._triplets
        entries, gradient = np.zeros(rows.size, dtype=bool), np.zeros(self._n, dtype=bool)
        if self.is_complete:
            entries, gradient = self._dependent_derivatives(moving)
        has_step, feeds_a_step = self._steps
        feeds_a_step = feeds_a_step & moving
        return entries | (has_step[rows] & feeds_a_step[columns]), gradient | (has_step[-1] & feeds_a_step)

    def _dependent_derivatives(self, moving: Mask) -> tuple[Mask, Mask]:
        """One symbol drives all moving variables, so that a single sweep finds what depends on any."""
        drive, p = casadi.MX.sym("t"), casadi.MX.sym("p", self._oracle.sparsity_in(1))
        pattern = casadi.Sparsity(self._n, 1, [0, int(moving.sum())], np.flatnonzero(moving).tolist())
        x = casadi.densify(casadi.MX(pattern, drive))
        gradient_function, jacobian_function = self._scalar_derivatives
        jacobian = casadi.project(jacobian_function(x, p)[1], self._jacobian.sparsity_out(1))
        outputs = [jacobian, casadi.densify(gradient_function(x, p)[1])]
        flat = [casadi.sparsity_cast(output, casadi.Sparsity.dense(output.nnz())) for output in outputs]
        function = casadi.Function("varying", [drive, p], flat)
        entries, gradient = (
            mask_of(np.array(function.jac_sparsity(k, 0).row(), dtype=int), function.nnz_out(k))
            for k in (0, 1)
        )
        return entries, gradient

    @cached_property
    def _triplets(self) -> tuple[Indices, Indices]:
        return triplets(self._jacobian.sparsity_out(1))

    @cached_property
    def _scalar_derivatives(self) -> tuple[Any, Any]:
        """In an MX derivative, everything behind a function call seems to depend on all its inputs."""
        if self._gradient.is_a("SXFunction") and self._jacobian.is_a("SXFunction"):
            return self._gradient, self._jacobian
        x, p = self._scalar.sx_in()
        f, g = self._scalar(x, p)
        gradient = casadi.Function("gradient", [x, p], [f, casadi.gradient(f, x)])
        return gradient, casadi.Function("jacobian", [x, p], [g, casadi.jacobian(g, x)])

    def expressions(self, p: Floats) -> Expressions | None:
        """The graph with the parameters as constants, or None if parts of it are opaque."""
        return self._translate(p) if self.is_complete else None

    @cached_property
    def _scalar(self) -> Any:
        try:
            return self._oracle if self._oracle.is_a("SXFunction") else self._oracle.expand()
        except RuntimeError:
            return None

    @cached_property
    def _codes(self) -> set[int]:
        return set() if self._scalar is None else set(operation_codes(self._scalar))

    @cached_property
    def _steps(self) -> tuple[Mask, Mask]:
        """The outputs (objective last) behind a step in x, and the variables that feed one."""
        if not self._codes & _STEPS:
            return np.zeros(self._m + 1, dtype=bool), np.zeros(self._n, dtype=bool)
        expressions = self._translate(np.zeros(self._oracle.nnz_in(1)))
        is_step = np.zeros(expressions.size, dtype=bool)
        for batch in expressions.operations:
            is_step[batch.start : batch.stop] = batch.operator == "step"
        is_step &= expressions.degrees() > 0
        return expressions.downstream(is_step)[expressions.roots], expressions.upstream(is_step)[: self._n]

    def _translate(self, p: Floats) -> Expressions:
        function, builder = self._scalar, ExpressionBuilder(self._n)
        roots = [builder.constant(0.0)] * (self._m + 1)
        node_of: dict[int, int] = {}
        for k in range(function.n_instructions()):
            code, inputs, outputs = (
                function.instruction_id(k),
                function.instruction_input(k),
                function.instruction_output(k),
            )
            if code == casadi.OP_OUTPUT:
                roots[outputs[1] if outputs[0] else -1] = node_of[inputs[0]]
                continue
            if code == casadi.OP_INPUT:
                node = builder.constant(p[inputs[1]]) if inputs[0] else inputs[1]
            elif code == casadi.OP_CONST:
                node = builder.constant(function.instruction_constant(k))
            else:
                node = _apply(builder, code, [node_of[slot] for slot in inputs if slot in node_of])
            node_of.update(dict.fromkeys(outputs, node))
        return builder.finish(roots, Csr.empty(self._m + 1, self._n))


def _apply(builder: ExpressionBuilder, code: int, operands: list[int]) -> int:
    if code == casadi.OP_SQ:
        return builder.apply("power", operands[0], builder.constant(2.0))
    if code == casadi.OP_TWICE:
        return builder.apply("times", operands[0], builder.constant(2.0))
    if code == casadi.OP_INV:
        return builder.apply("rdivide", builder.constant(1.0), operands[0])
    if code in _STEPS or code not in _OPERATORS:
        # Always two operands, so that the nodes of one batch agree.
        zero = builder.constant(0.0)
        return builder.fold(_OPERATORS.get(code, "opaque"), [*operands, zero, zero][: max(len(operands), 2)])
    return builder.apply(_OPERATORS[code], *operands)
