"""A symmetric LP or convex QP is folded. `Fold` holds the quotient and the undo."""

from dataclasses import replace

import numpy as np

from ...model.errors import try_at
from ...model.recognise import first_colours, graph_of, is_convex, recognise
from ...numerics.refinement import Refinement, fewest_colours
from ...plan.fold import Fold
from ..workspace import Workspace

# With more classes than this share of the vertices, the search stops and nothing is folded.
MAX_SHARE = 0.9


def find_fold(work: Workspace) -> Fold | None:
    """`work` must be untouched: other rules would break ties between equal things."""
    task, points = work.task, work.prober.points
    program = None if _is_plainly_uneven(work) else recognise(task, work.linearity, work.first_pinned, points)
    if program is None:
        return None
    kept = np.append(work.kept_rows[: work.m], work.kept_columns)
    keys = [np.where(kept, np.arange(kept.size), -1.0)] if kept.any() else []
    keys += [task.factors] if task.rescaled else []
    colours, most = first_colours(program, task.limits.exact, *keys), MAX_SHARE * kept.size
    refined = Refinement(graph_of(program)).refine(colours, most) if colours.max() < most else None
    if refined is None or not is_convex(program, task.settings.sense):
        return None
    objective = try_at(task.model.objective, points[0])
    if objective is None:
        return None
    fold = Fold.of(
        task, replace(program, constant=objective - program.objective(points[0])), work.first_pinned, refined
    )
    return fold if all(fold.holds_at(point) for point in points[1:]) else None


def _is_plainly_uneven(work: Workspace) -> bool:
    """By the rows' coefficients and the variables' bounds alone, which spares most problems the rest."""
    if not work.is_linear.all():
        return True
    model, most = work.task.model, MAX_SHARE * (work.m + work.n)
    keys = np.where(work.user_rows, np.inf, work.task.limits.exact)
    return (
        fewest_colours(model.entry_rows, work.m + model.entry_columns, work.linearity.jacobian, keys, most)[0]
        > most
    )
