"""Derivatives of a graph that is one long element, as in single shooting, where all depends on all.

CasADi would write the graph out again for each variable. Here it differentiates each operator once, the lanes
give the slope of every edge, and the chain rule runs along the edges for several variables at a time.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Indices, Mask
from ._lanes import LaneProgram
from .edges import ONE, Edges, with_one_in_front
from .programs import as_expression, scalar_evaluation
from .tape import Tape

# The work grows with the variables whether or not they reach a node. CasADi's does only if the Hessian is
# about this full, and it folds into constants whatever lies before the first nonlinear node.
MOST_VARIABLES, LEAST_FILL, LEAST_NONLINEAR_SHARE = 1000, 1 / 4, 1 / 2
Pattern = tuple[Indices, Indices]


class DirectionalDerivatives:
    """The same programs as `ShapeDerivatives` has. `pattern` gives that of the Jacobian."""

    def __init__(self, tape: Tape, n: int, parameters: int, pattern: Callable[[], Pattern]) -> None:
        self._tape = with_one_in_front(tape.merged()[0])
        self._n, self._sizes, self._pattern = n, [n, parameters, 1, tape.roots.size - 1], pattern

    def pays(self) -> bool:
        n = self._n
        return (
            n <= MOST_VARIABLES
            and self._of_all.nonlinear_share() >= LEAST_NONLINEAR_SHARE
            and self.hessian[1][0].size >= LEAST_FILL * n * (n + 1) / 2
        )

    @cached_property
    def objective(self) -> LaneProgram:
        return self._values(self._tape.roots[:1])

    @cached_property
    def constraints(self) -> LaneProgram:
        return self._values(self._tape.roots[1:])

    def differentiated_values(self) -> LaneProgram:
        return self._values(self._tape.roots)

    @cached_property
    def gradient(self) -> LaneProgram:
        edges = self._of_objective
        return edges.program([edges.backwards([edges.first_value + ONE], edges.inputs)], 2, self._n)

    @cached_property
    def jacobian(self) -> tuple[LaneProgram, Pattern]:
        edges, (rows, columns) = self._of_rows, (pattern := self._pattern())
        last = edges.forwards(edges.size, edges.table, edges.outputs[rows], columns)
        return edges.program([last], 2, rows.size), pattern

    @cached_property
    def hessian(self) -> tuple[LaneProgram, Pattern]:
        """The rows of the graph carry tangents, and a second set of rows the tangents of the adjoints."""
        edges, size = self._of_all, self._of_all.size
        curved, couplings, evaluations = edges.curvatures()
        adjoints = edges.backwards(self._multipliers, edges.rows[curved], edges.first_adjoint + curved)
        table = np.vstack(
            [edges.table, np.add(couplings, [size, 0, 0]), np.add(edges.reversed, [size, size, 0])]
        )
        columns, rows = np.tril_indices(self._n)
        is_present = edges.reaches(2 * size, table, size + edges.inputs[rows], columns)
        rows, columns = rows[is_present], columns[is_present]
        last = edges.forwards(2 * size, table, size + edges.inputs[rows], columns)
        return edges.program([adjoints, *evaluations, last], 4, rows.size), (rows, columns)

    @cached_property
    def lagrangian_gradient(self) -> LaneProgram:
        """In x and p."""
        edges = Edges(self._tape, self._sizes, sum(self._sizes[:2]), self._tape.roots)
        return edges.program([edges.backwards(self._multipliers, edges.inputs)], 4, edges.inputs.size)

    def lagrangian_slopes(self, x: Any, p: Any, *multipliers: Any) -> tuple[Any, Any]:
        slopes = as_expression(self.lagrangian_gradient, x, p, *multipliers)
        return slopes[: self._n, 0], slopes[self._n :, 0]

    def varying(self, moving: Mask) -> tuple[Mask, Mask]:
        entries = self._of_rows.varying(moving, *self.jacobian[1])
        return entries, self._of_objective.varying(moving, np.zeros(self._n, dtype=int), np.arange(self._n))

    @cached_property
    def _of_objective(self) -> Edges:
        return Edges(self._tape, self._sizes, self._n, self._tape.roots[:1])

    @cached_property
    def _of_rows(self) -> Edges:
        return Edges(self._tape, self._sizes, self._n, self._tape.roots[1:])

    @cached_property
    def _of_all(self) -> Edges:
        return Edges(self._tape, self._sizes, self._n, self._tape.roots)

    @property
    def _multipliers(self) -> Indices:
        return np.arange(sum(self._sizes[:2]), sum(self._sizes))

    def _values(self, roots: Indices) -> LaneProgram:
        size, tape = sum(self._sizes[:2]), Tape(self._tape.nodes, self._tape.constants, roots)
        return LaneProgram([scalar_evaluation(tape, size)], self._sizes[:2], size, roots.size)
