"""Solving the state equations of a cyipopt problem object."""

from typing import Any

import numpy as np

from ...model.arrays import Floats, Indices
from ...model.errors import EvaluationError, quiet
from ...model.limits import LOWER
from ...numerics import sparse
from ...numerics.basis import Split, StateFactors
from ...numerics.csr import Csr
from ...numerics.newton import SOLVED, Newton, System, least_squares

TOLERANCE = 1e-9
MAX_ITERATIONS, MAX_SEARCH_ITERATIONS = 25, 100


class Equations:
    """`problem` is the evaluator, whose triplets are sorted by row and free of duplicates."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._targets = problem, problem.limits.exact[LOWER, : problem.m]
        rows, columns = problem.jacobianstructure()
        self.pattern = sparse.from_sorted(
            rows, columns, np.arange(1.0, rows.size + 1), (problem.m, problem.n)
        )

    def jacobian(self, x: Floats) -> Csr:
        return sparse.with_values(self.pattern, self._problem.jacobian(x))

    def solve_states(self, x: Floats, split: Split, factors: StateFactors | None = None) -> Floats:
        x, method = x.copy(), Newton(self._system(x, split.rows, split.states, TOLERANCE))
        with quiet():
            verdicts, x[split.states], _ = method.solve(
                x[split.states], MAX_ITERATIONS, factors.solve if factors else None
            )
        if (verdicts != SOLVED).any():
            raise EvaluationError("Newton did not solve the state equations")
        return x

    def find_feasible(self, x: Floats, rows: Indices, bounds: Floats) -> Floats:
        """In all variables, for a start at which the states alone find no root."""
        system = self._system(x, rows, np.arange(x.size), 100 * TOLERANCE)
        return least_squares(system, x, bounds, MAX_SEARCH_ITERATIONS, stays_inside=True)

    def _system(self, x: Floats, rows: Indices, columns: Indices, tolerance: float) -> System:
        x, part = x.copy(), sparse.take_columns(sparse.take_rows(self.pattern, rows), columns)

        def picked(function: Any, values: Floats, positions: Indices) -> Floats:
            x[columns] = values
            try:
                return function(x)[positions]
            except EvaluationError:
                return np.full(positions.size, np.nan)

        return System(
            lambda values: picked(self._problem.constraints, values, rows) - self._targets[rows],
            lambda values: picked(self._problem.jacobian, values, part.data.astype(np.intp) - 1),
            part,
            self._targets[rows],
            np.full(rows.size, tolerance),
        )
