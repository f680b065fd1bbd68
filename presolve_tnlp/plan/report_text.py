"""A report as text: the verdict and its cause, then what to try, then the figures.

No line starts with a digit, which Pyomo would take for an iteration.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..ipopt.status import SUCCESSES, Status, describe
from .explanation import counted
from .setbacks import FAILED_THE_CHECK

if TYPE_CHECKING:
    from .report import Report

_CHECK_THE_MODEL = (
    "Check your derivatives with derivative_test, scale the rows, or start nearer to a solution."
)
_ADVICE = {
    Status.ACCEPTABLE: "For the full accuracy, scale the problem and check your derivatives; or loosen tol.",
    Status.INFEASIBLE: "Relax one of these. This is no proof: if they can all hold, try another start.",
    Status.DIVERGING: "Add the bound or the row that should stop these variables.",
    Status.ITERATION_LIMIT: "Raise max_iter, or start nearer to a solution.",
    Status.CPU_LIMIT: "Raise max_cpu_time, or start nearer to a solution.",
    Status.WALL_LIMIT: "Raise max_wall_time, or start nearer to a solution.",
    Status.INVALID_NUMBER: "Start where all values and slopes are finite, and add bounds to keep them so.",
    Status.INVALID_OPTION: "Ipopt's log names the option; raise print_level if you see none.",
    3: _CHECK_THE_MODEL,
    -2: _CHECK_THE_MODEL,
    Status.STEP_ERROR: _CHECK_THE_MODEL,
    -10: "Remove equalities that repeat others, or fix fewer variables; analyze names them.",
}


def lines(report: "Report") -> Iterator[str]:
    yield from verdict_lines(report)
    yield from remark_lines(report)
    yield from _solve_lines(report)
    yield from presolve_lines(report)


def verdict_lines(report: "Report") -> Iterator[str]:
    """Without a solve, only what presolve found out."""
    status = report.status
    if status in SUCCESSES:
        yield f"solved: {describe(status).removeprefix('solved ')}"
    elif status == Status.USER_STOP:
        yield "stopped: by your callback"
    elif report.invalid_number:
        yield f"failed: {report.invalid_number}"
    elif report.blocks.unsolved and not (report.infeasibility and report.infeasibility.proved):
        ending = "" if status is None else f"{_ending(report, status)}. "
        yield f"{'infeasible' if status == Status.INFEASIBLE else 'failed'}: {ending}{report.blocks.unsolved}"
        if report.infeasibility:
            # The specification at fault is often in an earlier block, which was solved.
            yield f"  also: {report.infeasibility.message}"
    elif report.infeasibility and status in (None, Status.INFEASIBLE):
        yield f"infeasible: {report.infeasibility}"
    elif report.unboundedness and status in (None, Status.DIVERGING):
        yield f"unbounded: {report.unboundedness}"
    elif status is not None:
        causes = [*filter(None, (report.failure, report.infeasibility, report.unboundedness))]
        yield f"failed: {_ending(report, status)}" + (f". {causes[0]}" if causes else "")
        yield from (f"  also: {cause}" for cause in causes[1:])
    if advice := _advice(report):
        yield f"try: {advice}"


def _ending(report: "Report", status: int) -> str:
    """Ipopt has no status for a solution that fails our check, so it shares one."""
    if status == Status.STEP_ERROR and any(FAILED_THE_CHECK in note for note in report.notes):
        return f"Ipopt's solution {FAILED_THE_CHECK}"
    return describe(status)


def _advice(report: "Report") -> str | None:
    status = Status.INVALID_NUMBER if report.invalid_number else report.status
    if report.infeasibility and report.infeasibility.proved:
        return "Relax or remove one of these."
    if report.blocks.unsolved and not report.invalid_number:
        return "Check the specifications and bounds of this block, or give its variables a better start."
    if status == Status.INFEASIBLE and not report.infeasibility:
        return "Start from another point, or relax the rows."
    return None if status is None else _ADVICE.get(status)


def remark_lines(report: "Report") -> Iterator[str]:
    """After a NaN they would only tell how every attempt ran into it."""
    if report.invalid_number:
        return
    if deficiency := report.numerical_deficiency or report.structural_deficiency:
        where = "by their pattern" if deficiency == report.structural_deficiency else "at the start"
        yield (
            f"rank deficiency: {deficiency} of the equalities that Ipopt got depend on others {where}; "
            "analyze names them"
        )
    yield from (f"note: {note}" for note in report.notes)
    if report.fallback:
        yield f"fallback: {report.fallback}"


def _solve_lines(report: "Report") -> Iterator[str]:
    if report.kkt_error is not None:
        has_point = report.linear_solver or report.status in SUCCESSES
        parts = [
            report.status and f"status {report.status}",
            report.linear_solver and f"{counted(report.iterations, 'iteration')} with {report.engine}",
            report.restarts and f"{counted(report.restarts, 'restart')} after a stall",
            has_point and report.kkt_error < math.inf and f"KKT error {report.kkt_error:.2e}",
        ]
        yield "solve: " + ", ".join(part for part in parts if isinstance(part, str))
    if report.linear_solver:
        yield f"  linear solver: {report.linear_solver}"
    if report.derivatives != "user":
        yield f"  derivatives: {report.derivatives}"
    least = 0.05 * max(report.stage_seconds.values(), default=0.0)
    if stages := [f"{name} {_milliseconds(t)}" for name, t in report.stage_seconds.items() if t > least]:
        yield f"  stages: {', '.join(stages)}"


def sizes(report: "Report") -> str:
    return (
        f"{report.n_original} -> {report.n_reduced} variables, {report.m_original} -> {report.m_reduced} rows"
    )


def presolve_lines(report: "Report") -> Iterator[str]:
    plan = "" if report.plan == "new" else f" (plan {report.plan})"
    yield f"presolve: {sizes(report)} in {_milliseconds(report.presolve_seconds)}{plan}"
    nonzeros = (
        ("Jacobian", report.jacobian_nonzeros_original, report.jacobian_nonzeros_reduced),
        ("Hessian", report.hessian_nonzeros_original, report.hessian_nonzeros_reduced),
    )
    if changed := [f"{name} {before} -> {after}" for name, before, after in nonzeros if before != after]:
        yield f"  nonzeros: {', '.join(changed)}"
    for name, rule in report.rules.items():
        if changes := _changes({"variable": rule.variables, "row": rule.rows, "nonzero": rule.nonzeros}):
            yield f"  {name}: {changes} in {_milliseconds(rule.seconds)}"
    if report.levels:
        yield f"  nonlinear definitions: {counted(report.levels, 'level')}"
    if report.matching_bounds:
        yield "  lm: eliminates at least {} and at most {} variables".format(*report.matching_bounds)
    if report.status in (None, *SUCCESSES):
        yield from (f"  rejected: {count} x {reason}" for reason, count in report.rejections.items())
    if "auxiliary" in report.rules and (report.blocks.candidates or report.blocks.requested):
        yield from _block_lines(report)


def _changes(removed: dict[str, int]) -> str:
    parts = []
    for verb, sign in (("removed", 1), ("added", -1)):
        if counts := [counted(sign * count, noun) for noun, count in removed.items() if sign * count > 0]:
            parts.append(f"{verb} {', '.join(counts)}")
    return "; ".join(parts)


def _block_lines(report: "Report") -> Iterator[str]:
    """In the format of POUNCE's summary, so that scripts which read one read the other."""
    blocks = report.blocks
    mantissa, exponent = f"{blocks.residual:.3e}".split("e")
    yield (
        f"auxiliary-preprocessing: {blocks.eliminated} of {blocks.candidates} candidate block(s) "
        f"eliminated, fixing {blocks.variables} variable(s) and dropping {blocks.variables} row(s) "
        f"in {1e3 * report.rules['auxiliary'].seconds:.0f} ms"
    )
    yield f"  max block dim: {blocks.largest}, max residual: {mantissa}e{int(exponent)}"
    yield "  coupling: " + ", ".join(f"{name}={count}" for name, count in blocks.coupling.items())


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.1f} ms"
