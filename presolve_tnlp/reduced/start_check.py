"""Eliminating a variable discards the user's start for it. Is the start that replaces it any good?"""

import numpy as np

from ..graph import sparse
from ..model.arrays import Mask, largest
from ..model.errors import attempt
from ..model.limits import excess
from ..model.point import Linearisation
from .evaluator import Evaluator

FAR_WORSE = 1e4


def spoilt_columns(evaluator: Evaluator, judge_quality: bool) -> Mask | None:
    """None if the lifted start is fine, or else the variables whose new values look responsible."""
    task = evaluator.plan.task
    model = task.model
    at = attempt(evaluator.linearise, evaluator.x0)
    if at is None:
        return np.zeros(model.n, dtype=bool)

    jacobian = at.extended_jacobian
    bad_entries = ~np.isfinite(jacobian.data) & ~task.fixed[jacobian.indices]
    bad_rows = ~np.isfinite(at.extended_rows)
    if judge_quality and not bad_rows.any():
        bad_rows = _far_worse(evaluator, at)
    columns = ~np.isfinite(at.gradient) & ~task.fixed
    if not (bad_entries.any() or bad_rows.any() or columns.any()) and np.isfinite(at.objective):
        return None
    bad_entries |= np.repeat(bad_rows, sparse.row_counts(jacobian)) & (jacobian.data != 0)
    columns[jacobian.indices[bad_entries]] = True
    return columns & (at.x != task.start)


def _far_worse(evaluator: Evaluator, at: Linearisation) -> Mask:
    task = evaluator.plan.task
    scale = task.scaling.extended_rows
    violations = scale * excess(at.extended_rows, task.limits.exact)
    size = FAR_WORSE * max(1.0, largest(np.abs(task.start)))
    g = attempt(task.model.constraints, task.start) if largest(violations) > size else None
    if g is None:
        return np.zeros(violations.size, dtype=bool)
    before = largest(scale * excess(np.concatenate([g, task.start]), task.limits.exact))
    return violations > max(size, FAR_WORSE * before)
