"""Eliminating a variable discards the user's start for it. This judges and improves what replaces it."""

import numpy as np

from ..model.arrays import Floats, Mask, largest
from ..model.errors import try_at
from ..model.limits import excess, push_inside
from ..model.point import Linearisation
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.newton import rough_least_squares
from .evaluator import Evaluator

FAR_WORSE = 1e4
NOTICEABLE_MOVE = 0.01
RECENTRING_STEPS = 3
UNCHOSEN_WEIGHT = 0.03


def recentre(evaluator: Evaluator) -> None:
    """Share the correction among all variables, as plain Ipopt's first steps would.

    Left to the eliminated variables alone, it can carry the start into another basin.
    """
    plan = evaluator.plan
    task, u = plan.task, evaluator.x0
    bounds = plan.limits.exact[:, task.model.m + plan.columns]
    weights = 1 / np.maximum(1.0, np.abs(task.start))
    # Only starts that somebody chose, for variables that the problem is curved in, steer anything.
    matters = task.start_is_chosen & plan.is_nonlinear & (sparse.row_counts(plan.substitution) > 0)
    anchor = try_at(evaluator.lift, u)
    if anchor is None or not evaluator.n:
        return
    target = np.where(matters, task.start, anchor)
    weights[~matters] *= UNCHOSEN_WEIGHT
    miss = weights * (target - anchor)
    for _ in range(RECENTRING_STEPS):
        slopes = try_at(evaluator.sensitivities, u) if largest(np.abs(miss)) > NOTICEABLE_MOVE else None
        if slopes is None:
            break
        weighted = Csr.from_diagonal(weights) @ slopes
        scale = 1 / np.sqrt(sparse.group_sum(weighted.indices, weighted.data**2, u.size))
        step = scale * rough_least_squares(weighted @ Csr.from_diagonal(scale), miss)
        trial = push_inside(u + step, bounds, task.settings)
        x = try_at(evaluator.lift, trial)
        if x is None or not np.linalg.norm(weights * (target - x)) < 0.95 * np.linalg.norm(miss):
            break
        u, miss = trial, weights * (target - x)
    evaluator.x0 = u


def spoilt_columns(evaluator: Evaluator, judge_quality: bool) -> Mask | None:
    """None if the lifted start is fine, or else the variables whose new values look responsible."""
    task = evaluator.plan.task
    at = try_at(evaluator.linearise, evaluator.x0)
    if at is None or not np.isfinite(at.objective):
        return _left_their_domain(evaluator, task.start if (x := task.model.visit.point) is None else x)

    jacobian = at.extended_jacobian
    bad_entries = ~np.isfinite(jacobian.data) & ~task.fixed[jacobian.indices]
    bad_rows = ~np.isfinite(at.extended_rows)
    if judge_quality and not bad_rows.any():
        bad_rows = _far_worse(evaluator, at)
    columns = ~np.isfinite(at.gradient) & ~task.fixed
    if not (bad_entries.any() or bad_rows.any() or columns.any()):
        return None
    bad_entries |= np.repeat(bad_rows, sparse.row_counts(jacobian)) & (jacobian.data != 0)
    columns[jacobian.indices[bad_entries]] = True
    return columns & (at.x != task.start)


def _left_their_domain(evaluator: Evaluator, x: Floats) -> Mask:
    """With no row to point at, suspect the nonlinear variables that crossed zero or a bound."""
    task = evaluator.plan.task
    return evaluator.plan.is_nonlinear & ((np.sign(x) != np.sign(task.start)) | (excess(x, task.bounds) > 0))


def _far_worse(evaluator: Evaluator, at: Linearisation) -> Mask:
    task = evaluator.plan.task
    scale = task.scaling.extended_rows
    violations = scale * excess(at.extended_rows, task.limits.exact)
    size = FAR_WORSE * max(1.0, largest(np.abs(task.start)))
    g = try_at(task.model.constraints, task.start) if largest(violations) > size else None
    if g is None:
        return np.zeros(violations.size, dtype=bool)
    before = largest(scale * excess(np.concatenate([g, task.start]), task.limits.exact))
    return violations > max(size, FAR_WORSE * before)
