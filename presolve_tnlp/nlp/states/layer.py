"""Reduce, then linearise: Ipopt sees the controls, and Newton finds the states for each of its points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Floats, Indices, Mask, as_vector, mask_of
from ...model.errors import EvaluationError
from ...model.limits import OUTWARD, Limits
from ...model.point import Point, split_by_sign
from ...model.problem import symmetric_matrix
from ...numerics import sparse
from ...numerics.basis import SingularStates, Split, StateFactors
from ...numerics.clock import OutOfTime, until
from ...numerics.csr import Csr
from ..evaluator import Evaluator
from .equations import Equations
from .screening import MAX_UNSCREENED, MAX_VIOLATED, most_urgent, room


@dataclass
class _Solved:
    key: bytes
    x: Floats
    jacobian: Csr | None = None
    factors: StateFactors | None = None


class ReducedSpace:
    """Its rows are the evaluator's other rows, then the states with bounds, less the `hidden` ones."""

    def __init__(
        self, inner: Evaluator, equations: Equations, split: Split, x: Floats, hidden: Mask | None = None
    ) -> None:
        self._inner, self._equations, self._split = inner, equations, split
        self._hidden = np.zeros(inner.m + inner.n, dtype=bool) if hidden is None else hidden
        rows, bounded = remaining_rows(inner, split)
        self._rows, self._bounded = rows[~self._hidden[rows]], bounded[~self._hidden[inner.m + bounded]]
        extended = np.concatenate([self._rows, inner.m + self._bounded, inner.m + split.controls])
        self.n, self.m = split.controls.size, extended.size - split.controls.size
        self.limits = Limits(inner.limits.exact[:, extended], inner.limits.loose[:, extended])
        self.origins, self.x0 = inner.origins[extended], x[split.controls]
        self._first_x = x
        self.is_late: Callable[[], object] | None = None
        self._latest = self._accepted = _Solved(self.x0.tobytes(), x)

        # A row without states keeps its own pattern; all others are dense.
        part = equations.pattern[self._rows]
        has_state = part @ mask_of(split.states, inner.n) > 0
        pattern = np.vstack(
            [part[:, split.controls].toarray() > 0, np.ones((self._bounded.size, self.n), bool)]
        )
        pattern[: self._rows.size][has_state] = True
        self._pattern, self._lower = pattern, np.tril_indices(self.n)

    def screened(self) -> "ReducedSpace":
        """The problem for Ipopt's first run."""
        inner = self._inner
        hidden = mask_of(np.append(self._rows, inner.m + self._bounded), self._hidden.size)
        hidden &= ~inner.limits.is_equality
        return self._revealing(hidden, self._accepted) if hidden.sum() > MAX_UNSCREENED else self

    def widened(self, resume: bool) -> "ReducedSpace | None":
        """The problem for the next run, or None if the latest iterate satisfies all hidden rows."""
        if not self._count_violated():
            return None
        return self._revealing(self._hidden, self._accepted, None if resume else self._first_x)

    def has_strayed(self) -> bool:
        return self._count_violated() > MAX_VIOLATED

    def _count_violated(self) -> int:
        return int((self._rooms(self._accepted)[self._hidden] < 0).sum()) if self._hidden.any() else 0

    def _revealing(self, hidden: Mask, state: _Solved, start: Floats | None = None) -> "ReducedSpace":
        jacobian, factors = self._linearise(state)
        hidden = hidden & ~most_urgent(hidden, self._rooms(state), jacobian, factors.tangents())
        return ReducedSpace(
            self._inner, self._equations, self._split, state.x if start is None else start, hidden
        )

    def _rooms(self, state: _Solved) -> Floats:
        return room(np.append(self._inner.constraints(state.x), state.x), self._inner.limits.loose)

    def objective(self, u: Floats) -> float:
        return self._inner.objective(self._state(u).x)

    def gradient(self, u: Floats) -> Floats:
        state = self._state(u)
        return self._linearise(state)[1].project(self._inner.gradient(state.x))

    def constraints(self, u: Floats) -> Floats:
        x = self._state(u).x
        return np.append(self._inner.constraints(x)[self._rows], x[self._bounded])

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return np.nonzero(self._pattern)

    def jacobian(self, u: Floats) -> Floats:
        jacobian, factors = self._linearise(self._state(u))
        z = factors.tangents()
        return np.vstack([jacobian[self._rows] @ z, z[self._bounded]])[self._pattern]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._lower

    def hessian(self, u: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        inner, state = self._inner, self._state(u)
        values = inner.hessian(
            state.x, self._multipliers(state, np.asarray(lagrange), obj_factor), obj_factor
        )
        return self._linearise(state)[1].reduce(symmetric_matrix(inner.hessianstructure(), values, inner.n))[
            self._lower
        ]

    def inward(self, point: Point) -> Point:
        state, sense = self._state(point.x), self._inner.plan.task.settings.sense
        bounds = np.zeros((2, self._inner.n))
        bounds[:, self._split.controls] = point.mult_x_L, point.mult_x_U
        bounds[:, self._bounded] = sense * split_by_sign(sense * point.mult_g[self._rows.size :])
        return Point(state.x, self._multipliers(state, point.mult_g, 1.0), bounds[0], bounds[1])

    def outward(self, point: Point) -> Point:
        bounds, controls = np.array([point.mult_x_L, point.mult_x_U]), self._split.controls
        multipliers = np.append(point.mult_g[self._rows], (OUTWARD * bounds).sum(axis=0)[self._bounded])
        return Point(self.x0, multipliers, bounds[0, controls], bounds[1, controls])

    def _multipliers(self, state: _Solved, lagrange: Floats, obj_factor: float) -> Floats:
        """Those of all the evaluator's rows; the state equations get the adjoint."""
        jacobian, factors = self._linearise(state)
        multipliers = np.zeros(self._inner.m)
        multipliers[self._rows] = lagrange[: self._rows.size]
        slope = obj_factor * self._inner.gradient(state.x) + jacobian.T @ multipliers
        slope[self._bounded] += lagrange[self._rows.size :]
        multipliers[self._split.rows] = factors.solve(-slope[self._split.states], transposed=True)
        return multipliers

    def _state(self, u: Floats) -> _Solved:
        u = as_vector(u, "x", self.n, "variable of the reduced problem")
        if u.tobytes() == self._accepted.key:
            return self._accepted
        if u.tobytes() != self._latest.key:
            split, (_, factors) = self._split, self._linearise(self._accepted)
            x = self._accepted.x.copy()
            x[split.states] -= factors.solve(factors.by_controls @ (u - x[split.controls]))
            x[split.controls] = u
            try:
                with until(self.is_late):
                    self._latest = _Solved(u.tobytes(), self._equations.solve_states(x, split, factors))
            except OutOfTime:
                raise EvaluationError("the time is up") from None
        return self._latest

    def _linearise(self, state: _Solved) -> tuple[Csr, StateFactors]:
        """Ipopt asks for derivatives only where it has accepted a point."""
        if state.jacobian is None or state.factors is None:
            state.jacobian = self._equations.jacobian(state.x)
            try:
                state.factors = StateFactors(state.jacobian, self._split)
            except SingularStates:
                raise EvaluationError("the state equations are singular") from None
            self._accepted = state
        return state.jacobian, state.factors


def remaining_rows(inner: Evaluator, split: Split) -> tuple[Indices, Indices]:
    """The rows that are no state equations, and the states with bounds."""
    states = np.sort(split.states)
    return np.flatnonzero(~mask_of(split.rows, inner.m)), states[inner.limits.is_bounded[inner.m + states]]


def equality_part(inner: Evaluator, jacobian: Csr, kept_rows: Indices) -> Csr:
    """The Jacobian with only the rows that may serve as state equations."""
    return sparse.keep_rows(
        jacobian, inner.limits.is_equality[: inner.m] & ~np.isin(inner.origins[: inner.m], kept_rows)
    )
