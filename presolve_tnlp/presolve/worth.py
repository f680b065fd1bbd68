"""A cheap look at a problem: would the rules save more than they cost? It counts, and never reads a clock.

Prices are in microseconds on the machine of docs/benchmarks.md; only their ratios matter. The size of a
problem is that of its KKT matrix: variables, slacks and rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.errors import try_at
from ..model.limits import LOWER, UPPER
from ..model.task import Task
from ..numerics import sparse
from ..numerics.pivots import scatter
from ._survey import Survey, bounds_cross, count_colours

# With this few variables and rows together, a problem is always reduced.
TINY = 50

# One iteration: Ipopt's vector work and the factorisation, and cyipopt's copying of derivatives.
ITERATION_PER_ROW, ITERATION_PER_ENTRY = 0.3, 0.06
# Finding and compiling a plan, postsolve, and carrying derivatives over in every iteration.
PLAN, PLAN_PER_ROW, PLAN_PER_ENTRY, CARRY_PER_ENTRY = 5000.0, 0.6, 0.15, 0.02
# An LP keeps the rules busy for longer. Its column rules find about this share beyond what the look sees.
LINEAR_PLAN_FACTOR, LINEAR_SHARE = 4.0, 0.15
# Newton's method alone needs few iterations, and each doubling of the inequalities adds some.
NEWTON_ITERATIONS, ITERATIONS_PER_DOUBLING, LINEAR_ITERATIONS = 8, 1.5, 100
# A row that becomes a bound also saves iterations, since Ipopt then never leaves it.
BOUND_WEIGHT = 2.0
# With less than this share to remove, a reduced run would take much the same path.
ANOTHER_PATH = 0.2
# Dependent equalities make a run longer by about this share of itself.
SINGULAR_SHARE = 1.5
ROW_LENGTH, GROWTH = 8, 6
PROPAGATION_PASSES, COLOUR_ROUNDS, SYMMETRIC_SHARE = 10, 12, 0.5


@dataclass(frozen=True)
class Look:
    """`reason` is why the rules do not pay, and None if they do.

    `changes_path` says whether they might still rescue a run that stalls. `constant_entries` is the Jacobian
    if all rows are known to be linear, and two points bear that out.
    """

    reason: str | None = None
    changes_path: bool = True
    constant_entries: Floats | None = None
    pays_if_singular: bool = False


def look_at(task: Task) -> Look:
    model, is_equality = task.model, task.limits.is_equality
    freedom = model.n - int(np.count_nonzero(is_equality))
    if model.n + model.m <= TINY or freedom < 0:
        return Look()
    elsewhere, entries = (try_at(model.jacobian_entries, x) for x in (_nearby(task), task.start))
    if entries is None or elsewhere is None:
        return Look()
    is_constant = (entries == elsewhere) | task.fixed[model.entry_columns]
    seem_linear = ~sparse.group_any(model.entry_rows, ~is_constant, model.m)
    is_used = (entries != 0) | ~is_constant
    if _seems_infeasible(task, entries, seem_linear) or (
        seem_linear.all() and _seems_symmetric(task, entries)
    ):
        return Look()

    size = 2 * model.m + freedom
    survey = Survey(
        model.entry_rows[is_used], model.entry_columns[is_used], is_constant[is_used], is_equality,
        task.limits.is_bounded, _curvature(task),
    )  # fmt: skip
    survey.run(ROW_LENGTH, GROWTH)
    rows = survey.fixing + survey.bounding + survey.merging + survey.linear + survey.nonlinear
    # Without freedom, all variables are in blocks.
    share = min(1.0, 2 * rows / size) if freedom else 1.0
    weighted = share + 2 * (BOUND_WEIGHT - 1) * survey.bounding / size
    if pays(
        task, size, weighted, zeros=is_used.size - np.count_nonzero(is_used), is_curved=survey.nonlinear > 0
    ):
        return Look()
    reason = (
        f"the rules would remove about {share:.0%} of a KKT matrix of size {size}, which saves less than it "
        "costs, so those that you did not name are left out"
    )
    is_linear = (seem_linear & task.known_linear_rows(())).all()
    return Look(
        reason, share >= ANOTHER_PATH, entries if is_linear else None, pays(task, size, SINGULAR_SHARE)
    )


def pays(task: Task, size: int, share: float, zeros: int = 0, is_curved: bool = False) -> bool:
    """Whether to remove this share of a KKT matrix of this size, and so many zeros from the Jacobian."""
    entries = task.model.entry_rows.size + task.uses_hessian * task.model.hessianstructure()[0].size
    plan = PLAN + PLAN_PER_ROW * size + PLAN_PER_ENTRY * entries
    if task.is_declared_linear:
        iterations, plan, share = float(LINEAR_ITERATIONS), LINEAR_PLAN_FACTOR * plan, share + LINEAR_SHARE
    else:
        barriers = np.count_nonzero(np.isfinite(task.limits.exact) & ~task.limits.is_equality)
        iterations = NEWTON_ITERATIONS + ITERATIONS_PER_DOUBLING * math.log2(1 + barriers)
    # Fill takes the place of most entries that go, so only those that are zero count.
    saved = ITERATION_PER_ROW * share * size + ITERATION_PER_ENTRY * zeros * (share > 0)
    # Nonlinear definitions call `constraints` again, and multiply derivatives twice.
    carried = CARRY_PER_ENTRY * entries * (2 if is_curved else 1)
    return bool(iterations * (saved - carried) > plan)


def _nearby(task: Task) -> Floats:
    """A point inside the bounds, a few percent from the start in every variable."""
    start, room = task.start, task.bounds - task.start
    step = (0.02 + 0.06 * scatter(np.arange(start.size))) * np.where(start == 0, 1.0, np.abs(start))
    return start + np.where(
        room[UPPER] >= -room[LOWER], np.minimum(step, 0.7 * room[UPPER]), np.maximum(-step, 0.7 * room[LOWER])
    )


def _curvature(task: Task) -> Floats:
    rows, columns = task.model.hessianstructure()
    n, is_diagonal = task.model.n, rows == columns
    # A dense Hessian says nothing about where the curvature is.
    if not task.uses_hessian or rows.size >= n * (n + 1) // 2:
        return np.zeros((2, n))
    on_diagonal = np.bincount(rows[is_diagonal], minlength=n)
    return np.array([on_diagonal, np.bincount(np.append(rows, columns), minlength=n) - 2 * on_diagonal])


def _limits_of_terms(task: Task, entries: Floats) -> Floats | None:
    """The limits of the extended rows, less the constant terms of those that are linear."""
    model, limits = task.model, task.limits.loose.copy()
    if (g := try_at(model.constraints, task.start)) is None:
        return None
    limits[:, : model.m] -= g - sparse.group_sum(
        model.entry_rows, entries * task.start[model.entry_columns], model.m
    )
    return limits


def _seems_infeasible(task: Task, entries: Floats, seem_linear: Mask) -> bool:
    """Only facts can prove it, so other rows are not worth the look."""
    model, is_linear = task.model, seem_linear & task.known_linear_rows(())
    limits = _limits_of_terms(task, entries) if is_linear.any() else None
    return limits is not None and bounds_cross(
        model.entry_rows, model.entry_columns, entries, is_linear, limits, PROPAGATION_PASSES
    )


def _seems_symmetric(task: Task, entries: Floats) -> bool:
    """Slopes of the objective count unless an uneven start could be all that makes them differ."""
    model, enough = task.model, int(SYMMETRIC_SHARE * (task.model.m + task.model.n))
    if (gradient := try_at(model.gradient, task.start)) is None:
        return False
    costs = np.where(task.known_linear_columns | (np.ptp(task.start) == 0), gradient, 0.0)
    classes = count_colours(
        model.entry_rows, model.entry_columns, entries, task.limits.exact, costs, enough, COLOUR_ROUNDS
    )
    return classes < enough
