"""The expression graph of an `.nl` file, and what it shows for certain."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays import Floats, Indices, Mask, mask_of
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
        return structure.degrees(self.nodes)[self.roots] < 2

    @cached_property
    def variable_is_linear(self) -> Mask:
        """Those that no nonlinear output's tree contains."""
        return ~structure.upstream(self.nodes, self.roots[~self.output_is_linear])[: self.n]

    def expressions(self) -> "Expressions":
        return self._expressions

    @cached_property
    def _expressions(self) -> "Expressions":
        from ...model.expressions import in_batches
        from ...numerics.csr import Csr

        positions = self.linear_outputs, self.linear_columns
        linear = Csr.from_triplets(self.coefficients, *positions, (self.roots.size, self.n)).without_zeros()
        depths = structure.depths(self.nodes)
        return in_batches(self.nodes, depths, OPERATORS, self.constants, self.roots, linear)
