"""From a contradiction in the workspace to a Farkas certificate on the original problem."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats, Indices, largest
from ..model.errors import try_at
from ..model.limits import LOWER, OUTWARD, UPPER, excess
from ..model.point import Linearisation
from ..model.task import Task
from ..numerics import sparse
from ..numerics.activity import Propagation, extreme_sides
from ..numerics.csr import Csr
from ..numerics.exact import combine_exactly
from ..plan.duals import Duals
from ..plan.explanation import Explanation
from .workspace import Contradiction, Workspace

ROUNDING = 1e-11
_RELATION = (">=", "<=")


def explain_contradiction(work: Workspace, contradiction: Contradiction) -> Explanation | None:
    """The conflict is a dual ray, so the records undo it like any multipliers, with a zero objective.

    `proved` comes from checking the result against the original rows alone, so it does not
    depend on the rules being right.
    """
    task, model = work.task.users, work.task.users.model
    at = try_at(Linearisation.at, work.task.model, work.lift(work.interior_start()))
    if at is None:
        return None
    duals = Duals(replace(at, gradient=np.zeros(model.n)), 1.0, contradiction.ray, *work.all_pivots())
    for record in reversed(work.records):
        record.undo(duals)
    # Scaling rounds, so the proof is about the user's own numbers.
    sides, at = duals.all() * work.task.factors, Linearisation.at(model, work.task.users_x(at.x))
    ray = (sides[UPPER] - sides[LOWER])[: model.m]
    weight = np.abs(ray) * sparse.group_max(model.entry_rows, np.abs(at.entries), model.m, 1e-8)
    rows = np.flatnonzero(weight > 1e-13 * largest(weight))
    if not rows.size:
        return None

    matrix, ray = at.extended_jacobian[rows].without_zeros(), ray[rows]
    offsets = at.g[rows] - matrix @ at.x
    is_linear = _is_linear_as_far_as_seen(work, at, rows, matrix)
    columns = np.flatnonzero(np.abs(matrix.T @ ray) > ROUNDING * (abs(matrix).T @ np.abs(ray)))
    proved = bool(is_linear and task.known_linear_rows(work.options.linear_constraints)[rows].all())
    if proved:
        # However small, a term in a variable without a bound can make up for any gap.
        exact = combine_exactly(matrix.T, ray, np.isfinite(task.bounds)[::-1])
        uncertainty = ROUNDING * (abs(matrix) @ np.abs(at.x))
        proved = exact is not None and _gap(task, rows, *exact, offsets, uncertainty) > 0
    chain = _chain(task, matrix, rows, ray, offsets, columns) if is_linear else []
    return Explanation.of_conflict(model, rows.tolist(), columns.tolist(), proved, chain)


def _is_linear_as_far_as_seen(work: Workspace, at: Linearisation, rows: Indices, matrix: Csr) -> bool:
    """Every point that we know must bear out the rows' linear form, and none may satisfy them."""
    task = work.task.users
    for x in (np.clip(task.x0, *task.bounds), task.start, *map(work.task.users_x, work.prober.points)):
        if (g := try_at(task.model.constraints, x)) is not None:
            terms = np.abs(g[rows]) + np.abs(at.g[rows]) + abs(matrix) @ (np.abs(x) + np.abs(at.x))
            miss = np.abs(g[rows] - at.g[rows] - matrix @ (x - at.x))
            holds = excess(g[rows], task.limits.loose[:, rows]) <= task.feasibility_tolerance[rows]
            if holds.all() or not (miss <= ROUNDING * terms).all():
                return False
    return bool(np.isfinite(matrix.data).all() and np.isfinite(at.g[rows]).all())


def _gap(
    task: Task, rows: Indices, ray: Floats, combined: Floats, offsets: Floats, uncertainty: Floats
) -> float:
    """By how much the weighted sum of rows, whose coefficients are `combined`, misses its limit at best."""
    settings, loose, columns = task.settings, task.limits.loose, np.flatnonzero(combined)
    lowest = combined[columns] * loose[(combined[columns] < 0).astype(int), task.model.m + columns]
    highest = np.where(ray == 0, 0.0, ray * (loose[(ray > 0).astype(int), rows] - offsets))
    # The most that Ipopt would let pass, even as an "acceptable" solution.
    acceptable = settings.number("acceptable_tol") / task.scaling.extended_rows[rows]
    acceptable = np.minimum(acceptable, settings.number("acceptable_constr_viol_tol"))
    tolerance = np.abs(ray) @ np.maximum(acceptable, settings.number("constr_viol_tol") + uncertainty)
    if _may_move_fixed_variables(task):
        tolerance += np.abs(combined[task.fixed]).sum() * settings.number("constr_viol_tol")
    rounding = ROUNDING * (np.abs(lowest).sum() + np.abs(highest).sum())
    return float(lowest.sum() - highest.sum() - tolerance - rounding)


def _may_move_fixed_variables(task: Task) -> bool:
    """Ipopt does if it is told to, or if they leave it fewer variables than equalities."""
    is_short = int(np.count_nonzero(task.limits.is_equality)) > task.model.n
    return is_short or not task.settings.text("fixed_variable_treatment").startswith("make_parameter")


def _chain(
    task: Task, matrix: Csr, rows: Indices, ray: Floats, offsets: Floats, columns: Indices
) -> list[str]:
    """Bound by bound where that reaches the conflict, or else as one weighted sum of the rows."""
    names, m = task.model.names, task.model.m
    box = np.repeat(OUTWARD * np.inf, task.model.n, axis=1)
    box[:, columns] = task.bounds[:, columns]
    limits = task.limits.exact[:, rows]
    propagation = Propagation(matrix, limits - offsets, box)
    for _ in range(min(rows.size + 1, 200)):
        nearest = propagation.activity.range[::-1] + offsets[propagation.rows]
        miss = OUTWARD * (nearest - limits[:, propagation.rows])
        if largest(miss) > 1e-9:
            side, local = (int(index) for index in np.unravel_index(np.argmax(miss), miss.shape))
            row = propagation.rows[local]
            _, entries, sides = extreme_sides(matrix, np.array([row]), np.array([1 - side]))
            needed = np.zeros_like(box, dtype=bool)
            needed[sides, matrix.indices[entries]] = True
            steps = [
                f"{names.row(rows[r])} gives {names.variable(j)} {_RELATION[s]} {value + 0.0:.8g}"
                for found in propagation.behind(needed)
                for r, j, s, value in zip(found.rows, found.columns, found.sides, found.values, strict=True)
            ]
            verdict = f"{names.row(rows[row])} must be {_RELATION[side]} {limits[side, row]:.8g}"
            return [
                *steps,
                f"{verdict}, but the bounds make it {_RELATION[1 - side]} {nearest[side, local]:.8g}",
            ]
        if not propagation.step():
            break
    ray = ray / np.abs(ray).max()
    sides, combined = (ray > 0).astype(int), (matrix.T @ ray)[columns]
    highest = ray @ (limits[sides, np.arange(rows.size)] - offsets)
    lowest = combined @ task.limits.exact[(combined < 0).astype(int), m + columns]
    steps = [f"take {weight:.6g} times {names.row(row)}" for weight, row in zip(ray, rows, strict=True)]
    reason = "the bounds make it >=" if columns.size else "all variables cancel and leave"
    return [*steps, f"their sum must be <= {highest:.8g}, but {reason} {lowest + 0.0:.8g}"]
