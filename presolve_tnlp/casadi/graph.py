"""What a CasADi expression graph shows for certain: which derivatives vary, and with what."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Indices, Mask, mask_of
from ..model.expressions import Expressions, in_batches
from ..numerics.csr import Csr
from ..shapes._tape import depths
from ..shapes.functions import ShapeFunctions
from ..shapes.tape import Tape, each_instruction, is_operation, triplets

# Their derivatives are constant although they are not linear, so derivatives alone would mislead.
_STEP_NAMES = "FLOOR CEIL SIGN FMOD REMAINDER LT LE EQ NE NOT AND OR COPYSIGN IF_ELSE_ZERO"
_STEPS = {getattr(casadi, f"OP_{name}") for name in _STEP_NAMES.split()}
_NAMES = {
    "ADD": "plus", "SUB": "minus", "MUL": "times", "DIV": "rdivide", "NEG": "neg", "POW": "power",
    "CONSTPOW": "power", "EXP": "exp", "LOG": "log", "LOG1P": "log1p", "SQRT": "sqrt", "SIN": "sin",
    "COS": "cos", "TAN": "tan", "ASIN": "asin", "ACOS": "acos", "ATAN": "atan", "SINH": "sinh",
    "TANH": "tanh", "ASINH": "asinh", "ACOSH": "acosh", "ATANH": "atanh", "FABS": "fabs", "FMIN": "fmin",
    "FMAX": "fmax", "SQ": "power", "TWICE": "times", "INV": "rdivide",
}  # fmt: skip
_OPERATORS = {getattr(casadi, f"OP_{code}"): name for code, name in _NAMES.items()} | dict.fromkeys(
    _STEPS, "step"
)


class ExpressionGraph:
    """That of CasADi's `solver`. If its derivatives come from `shapes`, so do the facts."""

    def __init__(self, solver: Any, shapes: ShapeFunctions | None) -> None:
        self._oracle, self._shapes = solver.oracle(), shapes
        self._gradient, self._jacobian = map(solver.get_function, ("nlp_grad_f", "nlp_jac_g"))
        self._n, self._m = self._oracle.nnz_in(0), self._oracle.nnz_out(1)

    @property
    def is_complete(self) -> bool:
        """Can every operation be seen? If not, probing supplies what the graph cannot."""
        return self._codes is not None and casadi.OP_CALL not in self._codes

    def varying(self, moving: Mask) -> tuple[Mask, Mask]:
        """The solver's Jacobian nonzeros and gradient entries known to follow the `moving` variables."""
        rows, columns = self._triplets
        entries, gradient = np.zeros(rows.size, dtype=bool), np.zeros(self._n, dtype=bool)
        if self.is_complete:
            trace = self._shapes.derivatives.varying if self._shapes else self._dependent_derivatives
            entries, gradient = trace(moving)
        has_step, feeds_a_step = self._steps
        feeds_a_step = feeds_a_step & moving
        return entries | (has_step[rows] & feeds_a_step[columns]), gradient | (has_step[-1] & feeds_a_step)

    def _dependent_derivatives(self, moving: Mask) -> tuple[Mask, Mask]:
        masks = []
        for tape, places, size in self._derivative_tapes:
            codes, leaves, _ = tape.nodes.T
            is_moving = (codes == casadi.OP_INPUT) & (leaves < self._n)
            is_moving[is_moving] = moving[leaves[is_moving]]
            roots = tape.roots[tape.roots.size - places.size :]
            masks.append(mask_of(places[depths(tape.nodes, is_moving)[roots] > 0], size))
        return masks[0], masks[1]

    @cached_property
    def _triplets(self) -> tuple[Indices, Indices]:
        return triplets(self._jacobian.sparsity_out(1))

    @cached_property
    def _derivative_tapes(self) -> list[tuple[Tape, Indices, int]]:
        """Of the Jacobian and the gradient, each with the places of its last roots, and its length."""
        jacobian, gradient = self._jacobian, self._gradient
        # In an MX derivative, everything behind a function call seems to depend on all its inputs.
        if not (gradient.is_a("SXFunction") and jacobian.is_a("SXFunction")):
            x, p = self._scalar.sx_in()
            f, g = self._scalar(x, p)
            slopes = casadi.project(casadi.jacobian(g, x), jacobian.sparsity_out(1))
            jacobian = casadi.Function("jacobian", [x, p], [slopes])
            gradient = casadi.Function("gradient", [x, p], [casadi.gradient(f, x)])
        count = self._triplets[0].size
        places = np.array(gradient.sparsity_out(gradient.n_out() - 1).find(), dtype=int)
        return [(Tape.of(jacobian), np.arange(count), count), (Tape.of(gradient), places, self._n)]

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
    def _codes(self) -> set[int] | None:
        if self._shapes:
            return self._tape.codes()
        return None if self._scalar is None else set(each_instruction(self._scalar, "id"))

    @cached_property
    def _tape(self) -> Tape:
        return self._shapes.tape if self._shapes else Tape.of(self._scalar)

    @cached_property
    def _steps(self) -> tuple[Mask, Mask]:
        """The outputs (objective last) behind a step in x, and the variables that feed one."""
        if _STEPS.isdisjoint(self._codes or ()):
            return np.zeros(self._m + 1, dtype=bool), np.zeros(self._n, dtype=bool)
        expressions = self._translate(np.zeros(self._oracle.nnz_in(1)))
        is_step = np.zeros(expressions.size, dtype=bool)
        for batch in expressions.operations:
            is_step[batch.start : batch.stop] = batch.operator == "step"
        is_step &= expressions.degrees() > 0
        return expressions.downstream(is_step)[expressions.roots], expressions.upstream(is_step)[: self._n]

    def _translate(self, p: Floats) -> Expressions:
        """The variables and the constants go in front, and take the place of the tape's leaves."""
        tape, n = self._tape, self._n
        constants = np.concatenate([p, tape.constants, [0.0, 1.0, 2.0]])
        zero, one, two, first = n + constants.size + np.arange(-3, 1)
        codes, a, b = tape.nodes.T
        is_inner = is_operation(codes)
        leaves = np.where(codes == casadi.OP_CONST, n + p.size + a, a)
        positions = np.where(is_inner, first - 1 + np.cumsum(is_inner), leaves)
        levels, (codes, a, b) = depths(tape.nodes, is_inner)[is_inner], tape.nodes[is_inner].T
        names = {code: _OPERATORS.get(code, "opaque") for code in self._codes or ()}
        # Steps and calls always get two operands, so that the nodes of one batch agree.
        second = np.full(max(names, default=0) + 1, -1)
        for code, name in names.items():
            second[code] = zero if name in ("step", "opaque") else two if name in ("power", "times") else -1
        a, b = positions[a], np.where(b < 0, second[codes], positions[b])
        a, b = np.where(codes == casadi.OP_INV, [np.full_like(a, one), a], [a, b])
        nodes = np.vstack([np.zeros((first, 3), dtype=np.intp), np.column_stack([codes, a, b])])
        # The objective goes last. It may be a structural zero.
        objective = positions[tape.roots[0]] if tape.roots.size > self._m else zero
        roots = np.append(positions[tape.roots[tape.roots.size - self._m :]], objective)
        levels = np.append(np.zeros(first, dtype=np.intp), levels)
        return in_batches(nodes, levels, names, constants, roots, Csr.empty(self._m + 1, n))
