"""Why a call ended without a solution, in the user's names."""

import math

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import Status
from ..model.arrays import NO_INDICES, Floats, Indices, Mask, largest, mask_of
from ..model.errors import try_at
from ..model.invalid_numbers import InvalidNumber
from ..model.limits import excess
from ..model.point import Point
from ..model.task import Task
from ..numerics import sparse
from ..numerics.partition import connected_parts
from ..plan.explanation import Explanation
from .verdict import Verdict

# The relative distance at which a limit is reached, and the least share of its variable's strongest pull.
NEAR = 1e-4
# Beside a violated row's multiplier, a smaller pull is what the barrier left on a bystander.
LEAST_PULL = 1e-7
MAX_LINES = 5
SIDES = ("lower", "upper")


def explain_invalid_number(task: Task, found: InvalidNumber) -> Explanation:
    names, is_start = task.model.names, np.array_equal(found.x, task.start)
    where = "at the start" if is_start else "at a point that Ipopt tried"
    chain = [f"{names.variable(j)} = {found.x[j]:.6g}" for j in found.variables[:MAX_LINES]]
    message = f"{found.text} {where}.".replace("{", "{{").replace("}", "}}")
    return Explanation.of(task.model, found.rows, found.variables, False, message, chain)


def explain_conflict(task: Task, outcome: Outcome) -> Explanation | None:
    """The violated rows, and the rows and bounds that hold them back, however far away those are."""
    model, limits, names = task.model, task.limits.exact, task.model.names
    violation, violated = violations(task, outcome.g)
    if not violated.size:
        return None
    values = np.append(outcome.g, outcome.point.x)
    distance = np.abs(limits - values)
    is_active = distance.min(axis=0) <= NEAR * (1 / task.scaling.extended_rows + np.abs(values))
    is_active[violated] = True
    rows, columns = _linked(task, outcome.point, is_active, violated)

    def held(name: str, kind: str, k: int) -> str:
        side = distance[:, k].argmin()
        state = "fixed at" if task.limits.is_equality[k] else f"at its {SIDES[side]} {kind},"
        return f"{name} is {state} {limits[side, k]:.8g}"

    at_limit = rows[~(task.limits.is_equality[rows] | mask_of(violated, model.m)[rows])]
    chain = [
        *_violation_lines(task, violation, violated),
        *(held(names.row(i), "limit", i) for i in at_limit[:MAX_LINES].tolist()),
        *(held(names.variable(j), "bound", model.m + j) for j in columns[:MAX_LINES].tolist()),
    ]
    return Explanation.of_conflict(
        model, rows.tolist(), columns.tolist(), False, chain, violated[:2].tolist()
    )


def _linked(task: Task, point: Point, is_active: Mask, violated: Indices) -> tuple[Indices, Indices]:
    """Ipopt has minimised the violation, and returns that problem's multipliers.

    So each row pulls at its variables, and another row or a bound must pull back. The conflict is all that
    hangs on the violated rows in this way.
    """
    model, scales = task.model, task.scaling.extended_rows
    if (entries := try_at(model.jacobian_entries, point.x)) is None:
        return np.sort(violated), NO_INDICES
    rows, columns = model.entry_rows, model.entry_columns
    weights = point.mult_g * is_active[: model.m] / (largest(np.abs(point.mult_g) / scales[: model.m]) or 1.0)
    sizes = np.maximum(1 / scales[model.m :], np.abs(point.x))
    pulls = np.nan_to_num(weights[rows] * entries * sizes[columns])
    strongest = sparse.group_max(columns, np.abs(pulls), model.n)
    counts = np.abs(pulls) > np.maximum(LEAST_PULL, NEAR * strongest[columns])
    is_held = is_active[model.m :] & (np.abs(np.bincount(columns, pulls, model.n)) > 10 * NEAR * strongest)
    part_of_row, part_of_column = connected_parts(rows[counts], columns[counts], (model.m, model.n))
    conflicts = mask_of(part_of_row[violated], model.m + model.n)
    return np.flatnonzero(conflicts[part_of_row]), np.flatnonzero(is_held & conflicts[part_of_column])


def explain_last_point(task: Task, verdict: Verdict) -> Explanation | None:
    """From what Ipopt returned alone, since the time for callbacks may be up."""
    model, x = task.model, verdict.outcome.point.x
    if verdict.status == Status.DIVERGING:
        sizes = np.abs(x) / np.maximum(1.0, np.abs(task.start))
        far = np.flatnonzero(sizes >= 1e-2 * largest(sizes))
        far = far[np.argsort(-sizes[far], kind="stable")].tolist()
        chain = [f"{model.names.variable(j)} = {x[j]:.6g}" for j in far[:MAX_LINES]]
        return Explanation.of(model, [], far, False, "The iterates run away in {variables}.", chain)
    if not math.isfinite(verdict.error.primal):
        return None
    violation, rows = violations(task, verdict.outcome.g)
    if not rows.size:
        return Explanation.of(model, [], [], False, "The last point is feasible, but not optimal.", [])
    chain = _violation_lines(task, violation, rows)
    return Explanation.of(model, rows.tolist(), [], False, "The last point violates {rows}.", chain)


def violations(task: Task, g: Floats, least_share: float = 1e-3) -> tuple[Floats, Indices]:
    """Of every row, and the rows with `least_share` of the largest, the worst first."""
    m = task.model.m
    violation = np.nan_to_num(excess(g, task.limits.loose[:, :m]))
    scaled = violation * task.scaling.extended_rows[:m]
    rows = np.flatnonzero(
        (violation > task.feasibility_tolerance[:m]) & (scaled > least_share * largest(scaled))
    )
    return violation, rows[np.argsort(-scaled[rows], kind="stable")]


def _violation_lines(task: Task, violation: Floats, rows: Indices) -> list[str]:
    name = task.model.names.row
    return [f"{name(row)} is violated by {violation[row]:.6g}" for row in rows[:MAX_LINES].tolist()]
