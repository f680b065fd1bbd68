"""SciPy's way of stating a problem, as a cyipopt problem object."""

from typing import Any

import numpy as np
from scipy.optimize import approx_fprime
from scipy.sparse import issparse

from ..model.arrays import Floats, Indices
from ..model.errors import InputError
from ..numerics.sparse import group_sum


class _Function:
    """The objective or one constraint dictionary."""

    def __init__(self, spec: dict[str, Any], step: float, name: str) -> None:
        self._fun: Any = spec.get("fun")
        self._jac: Any = spec.get("jac")
        self.hess: Any = spec.get("hess")
        self._args, self._kwargs, self._step = spec.get("args", ()), spec.get("kwargs", {}), step
        if not callable(self._fun):
            raise InputError(f"`fun` must be callable; that of {name} is not")
        if not (callable(self._jac) or self._jac is None or isinstance(self._jac, bool)):
            raise InputError(f"`jac` must be callable or boolean, or absent; that of {name} is not")
        if not (callable(self.hess) or self.hess is None):
            raise InputError(f"`hess` must be callable, or absent; that of {name} is not")
        self._latest: tuple[Floats, Any] | None = None

    def value(self, x: Floats) -> Any:
        if callable(self._jac):
            return self._fun(x, *self._args, **self._kwargs)
        return self._remembered(x)[0] if self._jac else np.array(self._remembered(x))

    def derivative(self, x: Floats) -> Any:
        if self._jac is True:
            return self._remembered(x)[1]
        if self._jac:
            return self._jac(x, *self._args, **self._kwargs)
        return approx_fprime(x, self.value, self._step)

    def curvature(self, x: Floats, *weights: Floats) -> Any:
        return self.hess(x, *weights, *self._args, **self._kwargs)

    def _remembered(self, x: Floats) -> Any:
        """The derivative comes with the value, or from differences that start with it."""
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            self._latest = x.copy(), self._fun(x, *self._args, **self._kwargs)
        return self._latest[1]


class ScipyProblem:
    """Sparse derivatives keep the pattern they have at `x0`; dense ones count as full."""

    def __init__(self, objective: dict[str, Any], constraints: list[Any], x0: Floats, step: float) -> None:
        self._objective = _Function(objective, step, "the objective")
        self._constraints = [_Function(spec, step, f"constraint {k}") for k, spec in enumerate(constraints)]
        if any((part.hess is None) != (self._objective.hess is None) for part in self._constraints):
            raise NotImplementedError("give hess for the objective and every constraint, or for none of them")
        for spec in constraints:
            if spec.get("type") not in ("eq", "ineq"):
                raise InputError(f"constraint type {spec.get('type')!r} is not valid; use 'eq' or 'ineq'")
        sizes = [np.size(part.value(x0.copy())) for part in self._constraints]
        self._starts = np.cumsum([0, *sizes])
        self.cl = np.zeros(self._starts[-1])
        self.cu = np.repeat([0.0 if spec["type"] == "eq" else np.inf for spec in constraints], sizes)
        self.objective_calls = self.gradient_calls = 0

        positions = [np.zeros((2, 0), dtype=int)]
        for part, start in zip(self._constraints, self._starts, strict=False):
            positions.append(_positions(part.derivative(x0.copy())) + np.array([[start], [0]]))
        self._jacobian_structure = tuple(np.hstack(positions))
        if self._objective.hess is not None:
            self._read_hessian_structure(x0)
            self.hessian, self.hessianstructure = self._hessian, lambda: self._hessian_structure

    def objective(self, x: Floats) -> Any:
        self.objective_calls += 1
        return self._objective.value(x)

    def gradient(self, x: Floats) -> Any:
        self.gradient_calls += 1
        return self._objective.derivative(x)

    def constraints(self, x: Floats) -> Floats:
        return np.concatenate([np.ravel(part.value(x)) for part in self._constraints])

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return self._jacobian_structure

    def jacobian(self, x: Floats) -> Floats:
        return np.concatenate([_values(part.derivative(x)) for part in self._constraints])

    def _curvatures(self, x: Floats, lagrange: Floats) -> list[Any]:
        weights = np.split(lagrange, self._starts[1:-1])
        rows = (part.curvature(x, weight) for part, weight in zip(self._constraints, weights, strict=False))
        return [self._objective.curvature(x), *rows]

    def _read_hessian_structure(self, x0: Floats) -> None:
        parts = self._curvatures(x0.copy(), np.ones(self.cl.size))
        rows, columns = np.hstack([_positions(part) for part in parts])
        self._in_lower_triangle = rows >= columns
        keys = (rows * x0.size + columns)[self._in_lower_triangle]
        unique, self._hessian_slots = np.unique(keys, return_inverse=True)
        self._hessian_structure = np.divmod(unique, x0.size)

    def _hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        first, *others = (_values(part) for part in self._curvatures(x, lagrange))
        values = np.concatenate([obj_factor * first, *others])
        if values.size != self._in_lower_triangle.size:
            raise InputError("a Hessian changed its number of entries; keep the pattern it has at x0")
        return group_sum(
            self._hessian_slots, values[self._in_lower_triangle], self._hessian_structure[0].size
        )


def _positions(matrix: Any) -> Indices:
    if issparse(matrix):
        triplets = matrix.tocoo()
        return np.array([triplets.row, triplets.col], dtype=np.int64)
    return np.indices(np.atleast_2d(matrix).shape).reshape(2, -1)


def _values(matrix: Any) -> Floats:
    return matrix.tocoo().data if issparse(matrix) else np.asarray(matrix, dtype=float).ravel()
