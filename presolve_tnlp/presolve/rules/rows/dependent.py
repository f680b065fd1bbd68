"""Equalities that the others already imply. Their multiplier is zero, and the final check covers them."""

import numpy as np

from ....model.arrays import Floats, Indices
from ....model.limits import LOWER
from ....numerics import sparse
from ....numerics.csr import Csr
from ....numerics.rank import dependent_rows
from ...reductions import DropRows, Reductions
from ...subsystem import Subsystem
from ...workspace import EXACT, Contradiction, Workspace

# Looking for dependence among nonlinear rows takes a factorisation, which large models cannot spare.
MAX_NONLINEAR_ROWS = 100


def remove_dependent_rows(work: Workspace) -> Reductions:
    equalities = work.removable_rows & work.is_equality & (sparse.row_counts(work.matrix) > 0)
    rows = np.flatnonzero(equalities & work.is_linear)
    targets = work.limits[EXACT, LOWER, rows] - work.offset[rows]
    surplus = _surplus(work, rows, sparse.take_rows(work.matrix, rows), targets) if rows.size > 1 else []
    if not surplus and 0 < equalities.sum() - rows.size <= MAX_NONLINEAR_ROWS and equalities.sum() > 1:
        rows = np.flatnonzero(equalities)
        if (samples := _sample(work, rows)) is not None:
            surplus = _surplus(work, rows, samples, np.zeros(rows.size), sampled=True)
    if surplus:
        yield DropRows(np.array(surplus), surplus=True)


def _surplus(
    work: Workspace, rows: Indices, matrix: Csr, targets: Floats, sampled: bool = False
) -> list[int]:
    surplus = []
    for local, weights in dependent_rows(matrix):
        misses = weights @ targets
        allowed = 0.5 * work.task.feasibility_tolerance[rows[local]] + 1e-13 * (
            abs(weights) @ np.abs(targets)
        )
        if (np.abs(misses) > allowed).any():
            worst = int(np.argmax(np.abs(misses) / allowed))
            ray = -np.sign(misses[worst]) * weights[[worst]]
            raise Contradiction(work, (ray.data > 0).astype(int), rows[ray.indices], np.abs(ray.data))
        if sampled:
            # Huge values at one far point can drown all others, so each must cancel by itself.
            left = abs(weights @ matrix) - 1e-7 * (abs(weights) @ abs(matrix))
            local = local[~sparse.group_any(sparse.entry_rows(left), left.data > 1e-13, local.size)]
        surplus += rows[local].tolist()
    return surplus


def _sample(work: Workspace, rows: Indices) -> Csr | None:
    """Derivatives and residuals at several points, side by side: a fixed combination must cancel all."""
    columns = sparse.occurring(work.matrix[rows].indices)
    system, parts = Subsystem(work, work.interior_start(), rows, columns), []
    for point in work.prober.points:
        values = np.clip(point[columns], *work.bounds[EXACT][:, columns])
        entries, residuals = system.derivatives(values), system.residuals(values)
        if np.isfinite(entries).all() and np.isfinite(residuals).all():
            parts += [sparse.with_values(system.pattern, entries), Csr.from_dense(residuals[:, None])]
    if len(parts) < 6:
        return None
    return Csr.from_blocks([parts]).without_zeros()
