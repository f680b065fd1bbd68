"""Nonlinear equalities that outnumber their variables: find a common root, then drop the surplus.

The multiplier of a dropped row is zero, and the final check covers it.
"""

import numpy as np

from ....model.arrays import Indices
from ....numerics import sparse
from ....numerics.newton import least_squares
from ....numerics.order import components
from ....numerics.partition import dulmage_mendelsohn, maximum_matching
from ....numerics.rank import dependent_rows
from ...reductions import DropRows, Reductions, StartAtRoot
from ...subsystem import Subsystem
from ...workspace import EXACT, Workspace

MAX_COMPONENTS = 50


def remove_surplus_rows(work: Workspace) -> Reductions:
    equalities = work.removable_rows & work.is_equality
    if work.is_linear[equalities].all() or not work.caution.nonlinear_blocks:
        return
    incidence = sparse.keep_rows(work.matrix, equalities)
    matching = maximum_matching(incidence)
    if np.count_nonzero(matching >= 0) == np.count_nonzero(sparse.row_counts(incidence)):
        return
    over = sparse.keep_rows(incidence, dulmage_mendelsohn(incidence, matching).over_rows)
    entry_rows, height = sparse.entry_rows(over), over.shape[0]
    part = components(entry_rows, height + over.indices, height + work.n)[1][entry_rows]
    for label in sparse.occurring(part[np.isnan(over.data)])[:MAX_COMPONENTS]:
        yield from _reduce(
            work, sparse.occurring(entry_rows[part == label]), sparse.occurring(over.indices[part == label])
        )


def _reduce(work: Workspace, rows: Indices, columns: Indices) -> Reductions:
    w, bounds = work.interior_start(), work.bounds[EXACT][:, columns]
    system = Subsystem(work, w, rows, columns)
    root = least_squares(system.to_within(1e-3), w[columns], bounds, 100)
    if not (np.abs(system.residuals(root)) <= 100 * work.task.feasibility_tolerance[rows]).all():
        return
    at_root = sparse.with_values(system.pattern, system.derivatives(root)).without_zeros()
    flat = np.flatnonzero(sparse.row_counts(at_root) == 0)
    surplus = np.concatenate([flat, *(local for local, _ in dependent_rows(at_root, tolerance=1e-7))])
    # With fewer independent rows the root is not isolated, and the surplus may matter beside it.
    if rows.size - surplus.size != columns.size:
        return
    yield StartAtRoot(columns, root)
    yield DropRows(rows[surplus], surplus=True)
