"""Recognising an LP or a convex QP behind callbacks, and its first colours."""

import math
from itertools import pairwise

import numpy as np

from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.exact import is_semidefinite
from ..numerics.lu import factorise_symmetric
from ..numerics.refinement import colours_of
from .arrays import EPSILON, Floats, Indices, Mask
from .errors import try_at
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
        return Program(matrix, linearity.offset, linearity.gradient, Csr.empty(model.n, model.n))
    quadratic = curvature_at(task, points[0], pinned) if task.uses_hessian else None
    if quadratic is None:
        return None
    x, gradients = (
        np.array(points).T,
        try_at(lambda: np.array([model.gradient(point) for point in points]).T),
    )
    if gradients is None:
        return None
    costs = np.where(pinned[:, None], 0.0, gradients - (x.T @ quadratic).T)
    sizes = (np.abs(x.T) @ abs(quadratic)).T + np.abs(costs)
    if not (np.ptp(costs, axis=1) <= 10 * NOISE * sizes.max(axis=1)).all():
        return None
    cost = costs[np.arange(model.n), sizes.argmin(axis=1)]
    return Program(matrix, linearity.offset, cost, quadratic)


def graph_of(program: Program) -> Csr:
    """Its vertices are the extended rows."""
    matrix, m = program.matrix, program.matrix.shape[0]
    return Csr.from_blocks([[Csr.empty(m, m), matrix], [matrix.T, program.quadratic]])


def first_colours(program: Program, limits: Floats, *keys: Floats) -> Indices:
    m, n = program.matrix.shape
    cost = _snapped(program.cost) if program.quadratic.nnz else program.cost
    shifted = [
        np.append(_snapped(side[:m] - program.offset) if program.offset.any() else side[:m], side[m:])
        for side in limits
    ]
    return colours_of(*shifted, np.append(np.zeros(m), cost), np.arange(m + n) >= m, *keys)


def is_convex(program: Program, sense: float) -> bool:
    """Rounding may hide that it is, but never make it seem so: there is no tolerance in its favour."""
    curved = np.flatnonzero(sparse.row_counts(program.quadratic))
    part = sense * program.quadratic[curved][:, curved]
    diagonal, margin = part.diagonal(), 4 * EPSILON * sparse.row_counts(part)
    if (diagonal <= 0).any():
        return False
    # Along a row that dominates with nothing to spare, as a Laplacian's do, the sum must be exact.
    signed = np.where(sparse.entry_rows(part) == part.indices, part.data, -np.abs(part.data)).tolist()
    if all(math.fsum(signed[start:stop]) >= 0 for start, stop in pairwise(part.indptr.tolist())):
        return True
    factors = factorise_symmetric(part - Csr.from_diagonal((margin + 1e-11) * diagonal))
    return bool(factors and (factors.pivots > 0).all()) or is_semidefinite(part)


def curvature_at(task: Task, x: Floats, pinned: Mask) -> Csr | None:
    """The Hessian of the objective and the rows together, which must not depend on the point."""
    model = task.model
    values = try_at(model.hessian, x, np.ones(model.m), 1.0)
    if values is None:
        return None
    rows, columns = model.hessianstructure()
    values = np.where(pinned[rows] | pinned[columns], 0.0, values)
    matrix = symmetric_matrix((rows, columns), values, model.n)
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
