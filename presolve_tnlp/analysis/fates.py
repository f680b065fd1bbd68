"""Why a variable was or was not removed."""

from ..numerics import sparse
from ..presolve.rules.aggregation.candidates import Candidates
from ..presolve.workspace import Workspace

_REMOVALS = {
    "fixed_columns": "its bounds leave it one value",
    "empty_columns": "it is linear and in no row, so it went to its best bound",
    "forcing_rows": "a row forces it to a bound",
    "bound_tightening": "several rows together force it to one value",
    "dominated_columns": "it is linear, and moving it off its bound can never help",
    "duplicate_columns": "a parallel column does its job at no higher cost",
    "auxiliary": "the equalities determine it; it is matched to {row}",
    "aggregation": "{row} defines it",
    "singleton_columns": "it is linear and occurs only in {row}, which defines it",
    "implied_free_columns": "the rows imply its bounds, and {row} defines it",
}


def fate(work: Workspace, column: int) -> str:
    """`work` is the workspace after all rules have run."""
    name = work.task.model.names.variable(column)
    if work.live_columns[column]:
        return f"{name} stays: {_reason_to_stay(work, column)}"
    rule = work.removed_by[column]
    rows, columns = work.all_pivots()
    row = next((_row_name(work, int(row)) for row in rows[columns == column]), "")
    is_constant = not sparse.row_counts(work.substitution)[column] and rule != "duplicate_columns"
    value = f" Its value is {work.task.users_x(work.shift)[column]:.10g}." if is_constant else ""
    return f"{name} is removed by {rule}: {_REMOVALS.get(rule, 'see the manual').format(row=row)}.{value}"


def _row_name(work: Workspace, row: int) -> str:
    names = work.task.model.names
    return names.row(row) if row < work.m else f"a bound of {names.variable(row - work.m)}"


def _reason_to_stay(work: Workspace, column: int) -> str:
    if work.kept_columns[column]:
        return (
            "removing it spoils the start."
            if column not in work.options.keep_variables
            else "it is in keep_variables."
        )
    block = (
        f" It was rejected with its {work.block_rejections[column]}." if work.block_rejections[column] else ""
    )
    aggregation = work.options.aggregation
    equalities = work.removable_rows & work.is_equality
    candidates = Candidates.of(work, work.matrix, equalities)
    is_tame = candidates.is_tame[candidates.columns == column]
    if aggregation == "none":
        reason = "aggregation is off"
    elif not sparse.column_counts(sparse.keep_rows(work.matrix, equalities))[column]:
        reason = "no equality is left to define it; those that held it define other variables or are gone"
    elif not is_tame.size:
        reason = "no remaining equality has a constant coefficient for it"
    elif aggregation != "auto":
        reason = f"its rows do not qualify under aggregation={aggregation!r}"
    elif work.is_bounded[column]:
        reason = "its bounds would become a row, so nothing would be saved"
    elif not is_tame.any():
        reason = "its coefficient is too small beside the rest of its row, or of its chain"
    else:
        reason = "substituting it would cause too much fill, a circular definition or too long a chain"
    return f"{reason}.{block}"
