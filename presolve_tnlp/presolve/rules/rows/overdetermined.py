"""Nonlinear equalities that outnumber their variables: find a common root, then drop the surplus.

The multiplier of a dropped row is zero, and the final check covers it.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array

from ....model.arrays import Floats, Indices
from ....model.errors import attempt
from ....model.limits import LOWER, UPPER
from ....numerics import sparse
from ....numerics.order import components
from ....numerics.partition import dulmage_mendelsohn, maximum_matching
from ....numerics.rank import dependent_rows
from ...ledger import EXACT
from ...subsystem import Subsystem
from ...workspace import Workspace

MAX_DENSE_ENTRIES = 250_000
MAX_COMPONENTS = 50


def remove_surplus_rows(work: Workspace) -> bool:
    equalities = work.removable_rows & work.is_equality
    if work.is_linear[equalities].all() or not work.caution.nonlinear_blocks:
        return False
    incidence = sparse.keep_rows(work.matrix, equalities)
    matching = maximum_matching(incidence)
    if np.count_nonzero(matching >= 0) == np.count_nonzero(sparse.row_counts(incidence)):
        return False
    over = sparse.keep_rows(incidence, dulmage_mendelsohn(incidence, matching).over_rows)
    entry_rows, height = sparse.entry_rows(over), over.shape[0]
    part = components(entry_rows, height + over.indices, height + work.n)[1][entry_rows]
    found = False
    for label in np.unique(part[np.isnan(over.data)])[:MAX_COMPONENTS]:
        found |= _reduce(work, np.unique(entry_rows[part == label]), np.unique(over.indices[part == label]))
    return found


def _reduce(work: Workspace, rows: Indices, columns: Indices) -> bool:
    w, bounds = work.interior_start(), work.bounds[EXACT][:, columns]
    system = Subsystem(work, w, rows, columns)
    is_small = rows.size * columns.size <= MAX_DENSE_ENTRIES

    def jacobian(values: Floats) -> csr_array:
        return sparse.with_values(system.pattern, system.derivatives(values))

    def search() -> Floats:
        return least_squares(
            system.residuals,
            w[columns],
            (lambda values: jacobian(values).toarray()) if is_small else jacobian,
            (bounds[LOWER], bounds[UPPER]),
            x_scale="jac",
            ftol=1e-10,
            xtol=1e-15,
            gtol=None,
            max_nfev=100,
        ).x

    root = attempt(search)
    if (
        root is None
        or not (np.abs(system.residuals(root)) <= 100 * work.task.feasibility_tolerance[rows]).all()
    ):
        return False
    at_root = jacobian(root).copy()
    at_root.eliminate_zeros()
    flat = np.flatnonzero(sparse.row_counts(at_root) == 0)
    surplus = np.concatenate([flat, *(local for local, _ in dependent_rows(at_root, tolerance=1e-7))])
    # With fewer independent rows the root is not isolated, and the surplus may matter beside it.
    if rows.size - surplus.size != columns.size:
        return False
    work.start[columns], work.start_trust[columns] = root, np.inf
    work.block_rejections[:] = ""
    work.chose_a_root = True
    work.drop_rows(rows[surplus])
    return True
