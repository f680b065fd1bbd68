"""Recognising an LP or a convex QP behind callbacks, and its first colours."""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from ..numerics import sparse
from ..numerics.refinement import colours_of
from .arrays import Floats, Indices, Mask, largest
from .errors import attempt
from .probing import Linearity
from .problem import symmetric_matrix
from .program import Program
from .task import Task

# Constants that were found by subtraction carry this much rounding.
NOISE = 1e-13


def recognise(task: Task, linearity: Linearity, pinned: Mask, points: list[Floats]) -> Program | None:
    """None unless the probe `points` agree with such a form. `pinned` variables count as constants."""
    model = task.model
    if np.isnan(linearity.offset).any() or not points:
        return None
    used = linearity.jacobian != 0
    shape = (model.m, model.n)
    matrix = sparse.from_sorted(
        model.entry_rows[used], model.entry_columns[used], linearity.jacobian[used], shape
    )
    if np.isfinite(linearity.gradient).all():
        return Program(matrix, linearity.offset, linearity.gradient, csr_array((model.n, model.n)))
    quadratic = curvature_at(task, points[0], pinned) if task.uses_hessian else None
    if quadratic is None:
        return None
    x, gradients = (
        np.array(points).T,
        attempt(lambda: np.array([model.gradient(point) for point in points]).T),
    )
    if gradients is None:
        return None
    costs = np.where(pinned[:, None], 0.0, gradients - quadratic @ x)
    sizes = abs(quadratic) @ np.abs(x) + np.abs(costs)
    if not (np.ptp(costs, axis=1) <= 10 * NOISE * sizes.max(axis=1)).all():
        return None
    cost = costs[np.arange(model.n), sizes.argmin(axis=1)]
    return Program(matrix, linearity.offset, cost, quadratic)


def graph_of(program: Program) -> csr_array:
    """Its vertices are the extended rows."""
    return block_array([[None, program.matrix], [program.matrix.T, program.quadratic]], format="csr")


def first_colours(program: Program, limits: Floats, *keys: Floats) -> Indices:
    m, n = program.matrix.shape
    cost = _snapped(program.cost) if program.quadratic.nnz else program.cost
    shifted = [
        np.append(_snapped(side[:m] - program.offset) if program.offset.any() else side[:m], side[m:])
        for side in limits
    ]
    return colours_of(*shifted, np.append(np.zeros(m), cost), np.arange(m + n) >= m, *keys)


def is_convex(program: Program, sense: float) -> bool:
    curved = np.flatnonzero(sparse.row_counts(program.quadratic))
    part = sense * program.quadratic[curved][:, curved]
    if (2 * part.diagonal() >= abs(part) @ np.ones(curved.size)).all():
        return True
    shifted = (part + 1e-12 * largest(np.abs(part.data)) * eye_array(curved.size)).tocsc()
    factors = attempt(
        lambda: splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    )
    return bool(
        factors and np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all()
    )


def curvature_at(task: Task, x: Floats, pinned: Mask) -> csr_array | None:
    """The Hessian of the objective and the rows together, which must not depend on the point."""
    model = task.model
    values = attempt(model.hessian, x, np.ones(model.m), 1.0)
    if values is None:
        return None
    rows, columns = model.hessianstructure()
    values = np.where(pinned[rows] | pinned[columns], 0.0, values)
    matrix = symmetric_matrix((rows, columns), values, model.n)
    matrix.eliminate_zeros()
    return matrix if np.isfinite(values).all() else None


def _snapped(values: Floats) -> Floats:
    """Values that differ only by rounding become the smallest of them."""
    order = np.argsort(values)
    ordered = values[order]
    is_new = np.append(True, ~(np.diff(ordered) <= NOISE * np.minimum(1e300, 1 + np.abs(ordered[1:]))))[
        : values.size
    ]
    snapped = np.empty_like(values)
    snapped[order] = ordered[is_new][np.cumsum(is_new) - 1]
    return snapped
