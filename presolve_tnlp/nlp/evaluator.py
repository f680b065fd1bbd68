"""The reduced problem: one cyipopt problem object for the whole plan."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..model._calls import all_finite
from ..model.affine import AffineHessian, AffineJacobian
from ..model.arrays import Floats, Indices, as_vector
from ..model.errors import EvaluationError, asks_to_step_back, try_at
from ..model.limits import LOWER, Limits, push_inside
from ..model.point import Linearisation
from ..numerics import sparse
from ..numerics.csr import Csr
from ..plan.merges import unmerge
from ..plan.plan import Plan
from .chain_rule import ChainRule
from .watch import Watch

T = TypeVar("T")

MAX_ANCHOR_GROWTH = 1e4


@dataclass
class _Lifted:
    """Everything known at one point. Ipopt asks for several things there, in any order."""

    key: bytes
    w: Floats
    merged: Floats
    x: Floats
    g: Floats | None = None
    gradient: Floats | None = None
    jacobian: Floats | None = None
    z: Floats | None = None


class Evaluator:
    def __init__(self, plan: Plan) -> None:
        self._model, definitions = plan.task.model, plan.definitions
        self.n, self.m = plan.columns.size, plan.rows.size

        columns, rows = np.append(plan.columns, definitions.columns), np.append(plan.rows, definitions.rows)
        self._affine = sparse.take_columns(plan.substitution, columns)
        pattern = sparse.take_columns(sparse.take_rows(plan.pattern, rows), columns)
        self._jacobian = AffineJacobian(self._model, plan.linearity, rows, self._affine, pattern)
        self._hessian = AffineHessian(self._model, plan.hessian_nonzeros, self._affine)
        self._jacobian_structure = sparse.entry_rows(pattern), pattern.indices
        self._hessian_structure = self._hessian.structure
        self._spans = definitions.spans()
        self._user_rows = plan.rows[plan.rows < self._model.m]
        self._bound_rows = plan.rows[self._user_rows.size :] - self._model.m

        pivots = np.flatnonzero(sparse.entry_rows(pattern) - self.m == pattern.indices - self.n)
        pivots = pivots[pivots >= pattern.indptr[self.m]]
        self._chain = None
        if definitions.depth:
            self._chain = chain = ChainRule(pattern, pivots, definitions, self._hessian_structure)
            self._jacobian_structure = chain.jacobian.structure
            self._hessian_structure = chain.hessian.structure
        self.origins = plan.extended_rows
        self._bind(plan)

    def with_plan(self, plan: Plan) -> "Evaluator":
        """The evaluator of `plan`, which shares these patterns if it differs only in its numbers."""
        old = self.plan
        parts = [
            (
                p.rows,
                p.columns,
                p.definitions.rows,
                p.definitions.columns,
                p.hessian_nonzeros,
                p.linearity.jacobian != 0,
            )
            for p in (old, plan)
        ]
        if not (
            all(map(np.array_equal, *parts))
            and sparse.are_equal(old.substitution, plan.substitution)
            and sparse.are_equal(old.pattern, plan.pattern, values=False)
        ):
            return Evaluator(plan)
        twin = copy(self)
        twin._bind(plan)
        return twin

    def _bind(self, plan: Plan) -> None:
        self.plan, self._model = plan, plan.task.model
        self.watch: Watch | None = None
        self.limits = Limits(plan.limits.exact[:, self.origins], plan.limits.loose[:, self.origins])
        self.x0 = push_inside(plan.start[plan.columns], self.limits.exact[:, self.m :], plan.task.settings)
        # Definitions are computed as corrections to their values at the latest iterate.
        self._anchor = plan.start[plan.definitions.columns]
        # After a wild iterate, the correction would otherwise cancel all digits.
        self._farthest_anchor = MAX_ANCHOR_GROWTH * np.maximum(1.0, np.abs(self._anchor))
        self._latest: _Lifted | None = None
        # What a callback last raised, unless it asked Ipopt to step back.
        self.refusal: BaseException | None = None

    def lift(self, u: Floats) -> Floats:
        """The user's variables for Ipopt's."""
        return self._state(u).x.copy()

    def linearise(self, u: Floats) -> Linearisation:
        """The user's functions and derivatives at the lifted point."""
        return self._call(partial(Linearisation.at, self._model), self.lift(u))

    def sensitivities(self, u: Floats) -> Csr:
        """dx/du."""
        return self._affine @ self._chain.as_matrix(self._z(self._state(u))) if self._chain else self._affine

    def objective(self, u: Floats) -> float:
        return self._call(self._model.objective, self._state(u).x)

    def gradient(self, u: Floats) -> Floats:
        state = self._state(u)
        if self.watch:
            # Ipopt asks for no Jacobian when no rows are left, but the watch needs one.
            self._jacobian_in_w(state)
        gradient = self._gradient_in_w(state)
        return _finite(self._chain.gradient(gradient, self._z(state)) if self._chain else gradient.copy())

    def constraints(self, u: Floats) -> Floats:
        state = self._state(u)
        return np.concatenate([self._g(state)[self._user_rows], state.merged[self._bound_rows]])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian_structure

    def jacobian(self, u: Floats) -> Floats:
        state = self._state(u)
        jacobian = self._jacobian_in_w(state)
        return _finite(
            self._chain.jacobian.values(jacobian, self._z(state)) if self._chain else jacobian.copy()
        )

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._hessian_structure

    def hessian(self, u: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        state, chain = self._state(u), self._chain
        lagrange = as_vector(lagrange, "lagrange", self.m, "row of the reduced problem")
        # Linear definitions have no curvature, so their multipliers may stay zero.
        multipliers = np.zeros(self._model.m)
        multipliers[self._user_rows] = lagrange[: self._user_rows.size]
        if chain:
            gradient = obj_factor * self._gradient_in_w(state)
            multipliers[self.plan.definitions.rows] = chain.adjoint(
                gradient, self._jacobian_in_w(state), lagrange
            )
        values = self._call(self._model.hessian, state.x, multipliers, obj_factor)
        if self.watch:
            self.watch.check_hessian(values)
        values = self._hessian(values)
        return _finite(chain.hessian.values(values, self._z(state)) if chain else values)

    def _state(self, u: Floats) -> _Lifted:
        if self._latest is None or np.asarray(u, dtype=float).tobytes() != self._latest.key:
            self._latest = self._solve_definitions(
                as_vector(u, "x", self.n, "variable of the reduced problem")
            )
        return self._latest

    def _solve_definitions(self, u: Floats) -> _Lifted:
        plan, definitions = self.plan, self.plan.definitions
        w = np.concatenate([u, self._anchor])
        defined = w[self.n :]
        x = self._affine @ w + plan.shift
        for span in self._spans:
            rows = definitions.rows[span]
            residuals = (
                self._call(self._model.constraints, unmerge(plan.merges, x))[rows]
                - plan.limits.exact[LOWER, rows]
            )
            with np.errstate(all="ignore"):
                defined[span] -= _finite(residuals / definitions.pivots[span])
            x = self._affine @ w + plan.shift
        return _Lifted(u.tobytes(), w, x, unmerge(plan.merges, x))

    def _g(self, state: _Lifted) -> Floats:
        if state.g is None:
            state.g = self._call(self._model.constraints, state.x)
        return state.g

    def _gradient_in_w(self, state: _Lifted) -> Floats:
        if state.gradient is None:
            gradient = self._call(self._model.gradient, state.x)
            if self.watch:
                self.watch.check_gradient(gradient)
            state.gradient = gradient @ self._affine
        return state.gradient

    def _jacobian_in_w(self, state: _Lifted) -> Floats:
        if state.jacobian is None:
            entries = self._call(self._model.jacobian_entries, state.x)
            if self.watch:
                self.watch.check_rows(state.x, self._g(state), entries)
            state.jacobian = self._jacobian(entries)
            self._anchor = state.w[self.n :].clip(-self._farthest_anchor, self._farthest_anchor)
        return state.jacobian

    def _z(self, state: _Lifted) -> Floats:
        if state.z is None:
            assert self._chain is not None
            state.z = self._chain.sensitivities(self._jacobian_in_w(state))
        return state.z

    def _call(self, function: Callable[..., T], x: Floats, *rest: Any) -> T:
        """Plain Ipopt would not have come here, so whatever goes wrong makes it step back."""
        if (result := try_at(function, x, *rest)) is None:
            error = self._model.visit.error
            self.refusal = None if asks_to_step_back(error) else error
            raise EvaluationError(f"a callback failed at a point of the reduced problem: {error!r}")
        return result


def _finite(values: Floats) -> Floats:
    if not all_finite(values):
        raise EvaluationError("NaN or infinity in the reduced problem")
    return values
