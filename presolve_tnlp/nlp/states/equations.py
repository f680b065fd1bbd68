"""Solving the state equations of a cyipopt problem object."""

from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ...model.arrays import EPSILON, Floats, Indices, largest
from ...model.errors import EvaluationError
from ...model.limits import LOWER
from ...numerics import sparse
from .basis import SingularStates, Split, StateFactors

TARGET, TOLERANCE = 1e-11, 1e-9
MAX_ITERATIONS, MAX_HALVINGS = 25, 6
MAX_SEARCH_ITERATIONS = 100


class Equations:
    """`problem` is the evaluator, whose triplets are sorted by row and free of duplicates."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._targets = problem, problem.limits.exact[LOWER, : problem.m]
        rows, columns = problem.jacobianstructure()
        self.pattern = sparse.from_sorted(rows, columns, np.ones(rows.size), (problem.m, problem.n))

    def jacobian(self, x: Floats) -> csr_array:
        return sparse.with_values(self.pattern, self._problem.jacobian(x))

    def solve_states(self, x: Floats, split: Split, factors: StateFactors | None = None) -> Floats:
        """Damped Newton from `x`. Old `factors` serve for as long as they converge fast."""
        residuals, floor = self._residuals(x, split.rows), TOLERANCE
        for _ in range(MAX_ITERATIONS):
            size = largest(np.abs(residuals))
            if size <= TARGET:
                return x
            is_fresh = factors is None
            if factors is None:
                jacobian = self.jacobian(x)
                floor = max(TOLERANCE, 4 * EPSILON * largest((abs(jacobian) @ np.abs(x))[split.rows]))
                try:
                    factors = StateFactors(jacobian, split)
                except SingularStates:
                    break
            found = self._search(x, factors, residuals, MAX_HALVINGS if is_fresh and size > floor else 1)
            if found is not None:
                x, residuals = found
            if largest(np.abs(residuals)) > 0.05 * size:
                if largest(np.abs(residuals)) <= floor:
                    return x
                if found is None and is_fresh:
                    break
                factors = None
        raise EvaluationError("Newton did not solve the state equations")

    def find_feasible(self, x: Floats, rows: Indices, bounds: Floats) -> Floats:
        """Levenberg-Marquardt on all variables, for a start at which the states alone find no root."""
        residuals, damping = self._residuals(x, rows), 1e-6
        for _ in range(MAX_SEARCH_ITERATIONS):
            if largest(np.abs(residuals)) <= 1e-7 or damping > 1e8:
                break
            room = np.minimum(np.maximum(1.0, np.abs(x)), np.min(np.abs(bounds - x), axis=0))
            scaled = self.jacobian(x)[rows] @ diags_array(room)
            weights = 1 / sparse.group_max(sparse.entry_rows(scaled), np.abs(scaled.data), rows.size, 1e-8)
            scaled = diags_array(weights) @ scaled
            system = block_array(
                [[eye_array(x.size), scaled.T], [scaled, -damping * eye_array(rows.size)]], format="csc"
            )
            step = room * splu(system).solve(np.append(np.zeros(x.size), -weights * residuals))[: x.size]
            trial = x + np.clip(step, *(0.9 * (bounds - x)))
            trial_residuals = self._residuals(trial, rows)
            if np.linalg.norm(weights * trial_residuals) < np.linalg.norm(weights * residuals):
                x, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-14)
            else:
                damping *= 10
        return x

    def _search(
        self, x: Floats, factors: StateFactors, residuals: Floats, halvings: int
    ) -> tuple[Floats, Floats] | None:
        """The test is on the next Newton step, which does not depend on how the rows are scaled."""
        states, step = factors.split.states, factors.solve(-residuals)
        sizes = np.maximum(1.0, np.abs(x[states]))
        for halving in range(halvings if np.isfinite(step).all() else 0):
            trial = x.copy()
            trial[states] += step / 2**halving
            trial_residuals = self._residuals(trial, factors.split.rows)
            if np.linalg.norm(factors.solve(trial_residuals) / sizes) < np.linalg.norm(step / sizes):
                return trial, trial_residuals
        return None

    def _residuals(self, x: Floats, rows: Indices) -> Floats:
        try:
            return self._problem.constraints(x)[rows] - self._targets[rows]
        except EvaluationError:
            return np.full(rows.size, np.nan)
