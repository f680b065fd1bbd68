"""An analysis as text: what is wrong with the model, then its structure, then what presolve makes of it."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from ..plan import report_text
from ..plan.explanation import counted, listed

if TYPE_CHECKING:
    from .analysis import Analysis

MAX_DEPENDENT, MAX_VIOLATED = 10, 3
_STRATEGIES = {
    "auto": "those that make the KKT matrix cheaper",
    "ld1": "linear rows in one variable",
    "ecd2": "also x = y and x = -y, plus a constant",
    "ld2": "linear rows in up to two variables",
    "d2": "any row in up to two variables",
    "gr": "any row, greedily",
    "lm": "any row, by a matching",
}


def lines(analysis: "Analysis") -> Iterator[str]:
    yield from [*_faults(analysis)] or ["no fault found in the structure or at the start"]
    yield ""
    yield from _structure(analysis)
    yield ""
    yield "What Ipopt would get from each value of the option aggregation, with no other rule:"
    yield "  value  variables     rows  nonzeros  levels  eliminates through"
    for name, left in analysis.strategies.items():
        sizes = f"{left['variables']:10}{left['rows']:9}{left['nonzeros']:10}{left['levels']:8}"
        yield f"  {name:6}{sizes}  {_STRATEGIES[name]}"
    yield "  Nonzeros are the Jacobian's and the Hessian's. Each level costs one more evaluation of the rows."
    yield ""
    yield "With all rules, as under linear=True:"
    yield from report_text.presolve_lines(analysis.report)
    yield from report_text.remark_lines(analysis.report)


def _faults(analysis: "Analysis") -> Iterator[str]:
    if invalid := analysis.start["invalid_number"]:
        yield f"invalid number: {invalid}"
    yield from report_text.verdict_lines(analysis.report)
    yield from _part(
        "overdetermined", analysis.overdetermined, "Remove an equality, or free a fixed variable."
    )
    if analysis.undecided == analysis.underdetermined:
        yield from _part(
            "underdetermined", analysis.undecided, "No objective decides them: fix some, or add rows."
        )
    if analysis.dependent_rows is None:
        yield "dependent rows: unknown, because the Jacobian could not be evaluated"
    elif analysis.dependent_rows:
        yield f"dependent rows: {len(analysis.dependent_rows)}. Remove them, or let the rules drop them."
        for entry in analysis.dependent_rows[:MAX_DEPENDENT]:
            others = f"depends on {listed(entry['depends_on'])}" if entry["depends_on"] else "has no slope"
            yield f"  row {entry['row']} {others}"


def _part(title: str, part: dict[str, list[str]], meaning: str) -> Iterator[str]:
    if part["rows"] or part["variables"]:
        sizes = f"{counted(len(part['rows']), 'row')} in {counted(len(part['variables']), 'variable')}"
        yield f"{title}: {sizes}. {meaning}"
        yield from (f"  {kind}: {listed(names)}" for kind, names in part.items() if names)


def _structure(analysis: "Analysis") -> Iterator[str]:
    report, start = analysis.report, analysis.start
    fixed = f" ({analysis.fixed_variables} fixed)" if analysis.fixed_variables else ""
    yield (
        f"model: {counted(report.n_original, 'variable')}{fixed}, {counted(report.m_original, 'row')}"
        + (f" (equalities: {analysis.equalities})" if analysis.equalities else "")
    )
    yield f"degrees of freedom: {analysis.degrees_of_freedom}"
    if analysis.undecided != analysis.underdetermined:
        yield from _part("not unique", analysis.undecided, "The objective does not depend on them.")
    if analysis.block_sizes:
        sizes = ", ".join(f"{count} of size {size}" for size, count in analysis.block_sizes.items())
        yield f"square blocks, which the equalities determine: {sizes}"
    if violations := start["violations"]:
        worst = ", ".join(
            f"{row} by {amount:.3g}" for row, amount in islice(violations.items(), MAX_VIOLATED)
        )
        yield f"start: violates {counted(len(violations), 'row')}, most of all {worst}"
    elif not start["invalid_number"]:
        yield "start: satisfies all rows"
    if start["outside_bounds"]:
        yield f"  Ipopt first moves these inside their bounds: {listed(start['outside_bounds'])}"
