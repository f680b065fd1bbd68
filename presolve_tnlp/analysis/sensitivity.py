"""Second-order information at a solution, on the problem as the user wrote it."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, Mask, mask_of
from ..model.errors import InputError, quiet, require_memory
from ..model.limits import LOWER, UPPER
from ..model.point import Linearisation, Point
from ..model.problem import index_of, symmetric_matrix
from ..model.task import Task
from ..numerics import sparse
from ..numerics.basis import StateFactors, improve_states, match_states
from ..numerics.csr import Csr
from ..numerics.rank import dependent_rows
from ..plan.explanation import listed
from .condensed import CondensedKkt

BYTES_PER_TANGENT = 40


@dataclass(frozen=True)
class Derivatives:
    """Of the entries of `info` with these names. The last axis runs over the perturbations."""

    x: Floats
    obj_val: Floats
    g: Floats
    mult_g: Floats
    mult_x_L: Floats
    mult_x_U: Floats


class Sensitivity:
    """The active set is held fixed. docs/reduced-space.md describes the attributes."""

    def __init__(self, task: Task, point: Point, max_dense_megabytes: int) -> None:
        self._task, self._point, model = task, point, task.model
        if not task.uses_hessian:
            raise InputError(
                "sensitivities need exact second derivatives; give the problem a hessian() callback"
            )
        self._at = at = Linearisation.at(model, point.x)
        jacobian = sparse.keep_entries(at.extended_jacobian, np.nan_to_num(at.extended_jacobian.data) != 0)
        with quiet():
            active, weak = _active_limits(task, at, point)
            dependent = _dependent(jacobian, active | weak)
            held = active & ~(_dependent(jacobian, active) if dependent.any() else dependent)
            dof = model.n - int(held.sum())
            require_memory(
                BYTES_PER_TANGENT * model.n * dof, max_dense_megabytes, f"{dof} degrees of freedom"
            )
            equations, anywhere = sparse.keep_rows(jacobian, held), np.ones(model.n, dtype=bool)
            split = improve_states(
                equations, at.x, match_states(equations, at.x, anywhere, ~anywhere), anywhere, ~anywhere
            )
        self._held, self._factors = split.rows, StateFactors(equations, split)
        self._inactive = np.flatnonzero(~mask_of(split.rows, held.size)[: model.m])
        hessian = symmetric_matrix(model.hessianstructure(), model.hessian(at.x, point.mult_g, 1.0), model.n)
        self._sense = task.settings.sense
        self._kkt = CondensedKkt(
            self._sense * hessian, self._factors, jacobian[self._inactive], np.zeros(self._inactive.size)
        )

        self.degrees_of_freedom: int = split.controls.size
        self.controls: list[int] = split.controls.tolist()
        self.weakly_active, self.dependent = self._labels(weak), self._labels(dependent)
        self.degenerate = bool(self.weakly_active or self.dependent)
        is_singular, is_indefinite = self._kkt.inertia[2] > 0, self._kkt.negative_directions > 0
        if is_indefinite and not self.degenerate:
            self.second_order = "violated"
        else:
            self.second_order = "inconclusive" if is_singular or is_indefinite else "sufficient"

    def __str__(self) -> str:
        lines = [
            f"second-order conditions: {self.second_order}, {self.degrees_of_freedom} degree(s) of freedom"
        ]
        return "\n".join(lines + ([self._degeneracy()] if self.degenerate else []))

    def reduced_hessian(self, variables: Iterable[int | str] | None = None) -> Floats:
        """The curvature of the optimal objective in `variables`, with all others free to follow."""
        if variables is None:
            return self._sense * self._kkt.matrix
        model = self._task.model
        columns = [index_of(variable, model.names.variables, model.n) for variable in variables]
        moves = self._factors.tangents()[columns]
        if len(columns) > moves.shape[1] or np.linalg.matrix_rank(
            moves, tol=1e-10 * max(1.0, np.abs(moves).max())
        ) < len(columns):
            names = listed([model.names.variable(column) for column in columns])
            raise InputError(f"{names} cannot move independently of each other and of the active constraints")
        if len(columns) == moves.shape[1]:
            inverse = np.linalg.inv(moves)
            return self._sense * inverse.T @ self._kkt.matrix @ inverse
        self._require_regular()
        return self._sense * np.linalg.inv(moves @ np.linalg.solve(self._kkt.matrix, moves.T))

    def to_rows(self, rows: Iterable[int | str]) -> Derivatives:
        """Per unit by which both limits of each row move up."""
        model = self._task.model
        return self._to_limits([index_of(row, model.names.rows, model.m) for row in rows])

    def to_bounds(self, variables: Iterable[int | str]) -> Derivatives:
        """Per unit by which both bounds of each variable move up. A fixed variable is a parameter."""
        model = self._task.model
        return self._to_limits(
            [model.m + index_of(variable, model.names.variables, model.n) for variable in variables]
        )

    def to_parameter(self, set_value: Callable[[float], object], value: float) -> Derivatives:
        """For a parameter inside the callbacks, now at `value`. It is moved a little, and put back."""
        step, model, point = 1e-5 * max(1e-2, abs(value)), self._task.model, self._point
        samples = []
        try:
            for moved in (value + step, value - step):
                set_value(moved)
                at = Linearisation.at(model, point.x)
                slope = at.gradient + at.extended_jacobian[: model.m].T @ point.mult_g
                samples.append(np.concatenate([slope, at.extended_rows, [at.objective]]))
        finally:
            set_value(value)
        slope, rows, objective = np.split(((samples[0] - samples[1]) / (2 * step))[:, None], [model.n, -1])
        return self._solve(slope, rows, rows[: model.m], objective[0])

    def _to_limits(self, extended_rows: list[int]) -> Derivatives:
        model, count = self._task.model, len(extended_rows)
        shifts = np.zeros((model.m + model.n, count))
        shifts[extended_rows, np.arange(count)] = -1.0
        return self._solve(np.zeros((model.n, count)), shifts, np.zeros((model.m, count)), np.zeros(count))

    def _solve(self, slope: Floats, residuals: Floats, own_g: Floats, own_objective: Floats) -> Derivatives:
        self._require_regular()
        if self.degenerate:
            warnings.warn(
                f"{self._degeneracy()}; the derivatives may be one-sided or not unique", stacklevel=3
            )
        m, none = self._task.model.m, np.zeros((self._inactive.size, slope.shape[1]))
        step = self._kkt.solve(self._sense * slope, none, residuals[self._held], none)
        multipliers = np.zeros_like(residuals)
        multipliers[self._held] = self._sense * step.adjoint
        at_lower = (np.abs(self._point.mult_x_L) > np.abs(self._point.mult_x_U))[:, None]
        return Derivatives(
            x=step.variables,
            obj_val=own_objective + self._at.gradient @ step.variables,
            g=own_g + self._at.extended_jacobian[:m] @ step.variables,
            mult_g=multipliers[:m],
            mult_x_L=np.where(at_lower, -multipliers[m:], 0.0),
            mult_x_U=np.where(at_lower, 0.0, multipliers[m:]),
        )

    def _require_regular(self) -> None:
        if self._kkt.inertia[2]:
            raise InputError(
                "the reduced Hessian is singular, so the solution is not unique and has no derivatives"
            )

    def _degeneracy(self) -> str:
        kinds = (
            ("active with a zero multiplier", self.weakly_active),
            ("linearly dependent", self.dependent),
        )
        return "degenerate active set: " + "; ".join(
            f"{listed(names)} {kind}" for kind, names in kinds if names
        )

    def _labels(self, extended: Mask) -> list[str]:
        names, m = self._task.model.names, self._task.model.m
        return [names.row(k) if k < m else names.variable(k - m) for k in np.flatnonzero(extended).tolist()]


def _active_limits(task: Task, at: Linearisation, point: Point) -> tuple[Mask, Mask]:
    """Strongly and weakly active extended rows.

    An interior point method ends with slack times multiplier near its tolerance, so where both
    tend to zero, both are near its square root.
    """
    scale, limits = task.scaling.extended_rows, task.limits
    sides = point.sides(task.settings.sense)
    multiplier = np.abs(sides[UPPER] - sides[LOWER]) * task.scaling.objective / scale
    slack = scale * np.maximum(
        np.minimum(at.extended_rows - limits.exact[LOWER], limits.exact[UPPER] - at.extended_rows), 0.0
    )
    is_unclear = np.maximum(slack, multiplier) <= 3 * np.sqrt(task.settings.number("tol"))
    weak = (
        ~limits.is_equality
        & is_unclear
        & (multiplier <= 1e3 * np.maximum(slack, task.settings.number("tol")))
    )
    return limits.is_equality | ((multiplier > slack) & ~weak), weak


def _dependent(jacobian: Csr, among: Mask) -> Mask:
    part = sparse.keep_rows(jacobian, among)
    found: list[Indices] = [rows for rows, _ in dependent_rows(part, tolerance=1e-8)]
    return mask_of(np.concatenate([NO_INDICES, *found]), among.size) | (
        among & (sparse.row_counts(part) == 0)
    )
