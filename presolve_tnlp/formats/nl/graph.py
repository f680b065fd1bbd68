"""The expression graph of an `.nl` file, and what it shows for certain."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays import Floats, Indices, Mask, mask_of
from ...numerics import sparse
from ...numerics.csr import Csr
from . import structure

if TYPE_CHECKING:
    from ...model.expressions import Expressions

# By the numbers of operators.pxd. Where CasADi has the operator, this is its name there.
OPERATORS = {
    0: "plus", 1: "minus", 2: "times", 3: "rdivide", 4: "fmod", 5: "power", 11: "fmin", 12: "fmax",
    13: "floor", 14: "ceil", 15: "fabs", 16: "neg", 20: "logic_or", 21: "logic_and", 22: "lt", 23: "le",
    24: "eq", 28: "ge", 29: "gt", 30: "ne", 34: "logic_not", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh",
    41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 55: "quotient", 56: "precision",
    57: "round", 58: "truncate", 79: "logistic", 80: "signed_power", 100: "variable", 101: "constant",
    102: "where", 103: "text", 104: "argument", 105: "call",
}  # fmt: skip
_VARIABLE, _CONSTANT = 100, 101
# These have no curvature of their own, yet they are not linear.
_BENDS = {
    "fmod", "fmin", "fmax", "floor", "ceil", "fabs", "logic_or", "logic_and", "logic_not", "lt", "le", "eq",
    "ge", "gt", "ne", "quotient", "precision", "round", "truncate", "where",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class NlGraph:
    """Output k is node `roots[k]` plus its linear part. The rows come first, the objective last.

    A row of `nodes` is an operator and its operands, or -1; the first n nodes are the variables.
    """

    n: int
    nodes: Indices
    constants: Floats
    roots: Indices
    linear_outputs: Indices
    linear_columns: Indices
    coefficients: Floats

    def nodes_of(self, operators: set[str]) -> Indices:
        codes = np.array([code for code, name in OPERATORS.items() if name in operators])
        return np.flatnonzero(mask_of(codes, max(OPERATORS) + 1)[self.nodes[:, 0]])

    def feeds_a_bend(self) -> Mask:
        """The variables under a kink or a step."""
        return structure.upstream(self.nodes, self.nodes_of(_BENDS))[: self.n]

    @cached_property
    def output_is_linear(self) -> Mask:
        return self._degrees < 2

    @property
    def is_quadratic_program(self) -> bool:
        return bool(self.output_is_linear[:-1].all() and self._degrees[-1] <= 2)

    @cached_property
    def _degrees(self) -> Indices:
        return structure.degrees(self.nodes, self.constants)[self.roots]

    @cached_property
    def variable_is_linear(self) -> Mask:
        """Those that no nonlinear output's tree contains."""
        return ~structure.upstream(self.nodes, self.roots[~self.output_is_linear])[: self.n]

    def of_rows(self, rows: Indices) -> tuple["NlGraph", Indices]:
        """The graph of these rows alone, with an objective of 0, and the variables that it has."""
        linear = sparse.take_rows(self._linear, rows)
        used = structure.few_upstream(self.nodes, np.append(self.roots[rows], linear.indices))
        nodes, inputs = self.nodes[used], used[used < self.n]
        is_inner = (nodes[:, :1] != _VARIABLE) & (nodes[:, :1] != _CONSTANT)
        nodes[:, 1:] = np.where(is_inner & (nodes[:, 1:] >= 0), used.searchsorted(nodes[:, 1:]), nodes[:, 1:])
        is_constant = nodes[:, 0] == _CONSTANT
        constants = np.append(self.constants[nodes[is_constant, 1]], 0.0)
        nodes[is_constant, 1] = np.arange(constants.size - 1)
        nodes = np.vstack([nodes, [_CONSTANT, constants.size - 1, -1]], dtype=np.intc)
        roots = np.append(used.searchsorted(self.roots[rows]), used.size).astype(np.intc)
        terms = sparse.entry_rows(linear), inputs.searchsorted(linear.indices), linear.data
        return NlGraph(inputs.size, nodes, constants, roots, *terms), inputs

    def expressions(self) -> "Expressions":
        return self._expressions

    @cached_property
    def _expressions(self) -> "Expressions":
        from ...model.expressions import in_batches

        depths, linear = structure.depths(self.nodes), self._linear.without_zeros()
        return in_batches(self.nodes, depths, OPERATORS, self.constants, self.roots, linear)

    @cached_property
    def _linear(self) -> Csr:
        positions = self.linear_outputs, self.linear_columns
        return Csr.from_triplets(self.coefficients, *positions, (self.roots.size, self.n))
