"""What presolve did, and how the solve ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any

from .explanation import Explanation


@dataclass
class RuleStatistics:
    """Net numbers of variables and rows removed. A bound that becomes a row counts against `rows`."""

    calls: int = 0
    changes: int = 0
    variables: int = 0
    rows: int = 0
    nonzeros: int = 0
    seconds: float = 0.0


@dataclass
class BlockStatistics:
    candidates: int = 0
    eliminated: int = 0
    variables: int = 0
    largest: int = 0
    residual: float = 0.0
    coupling: dict[str, int] = field(default_factory=lambda: {"pure": 0, "obj": 0, "ineq": 0, "both": 0})


@dataclass
class Report:
    """docs/diagnostics.md describes the fields."""

    n_original: int
    m_original: int
    n_reduced: int
    m_reduced: int
    jacobian_nonzeros_original: int = 0
    jacobian_nonzeros_reduced: int = 0
    hessian_nonzeros_original: int = 0
    hessian_nonzeros_reduced: int = 0
    levels: int = 0
    matching_bounds: tuple[int, int] | None = None
    blocks: BlockStatistics = field(default_factory=BlockStatistics)
    rules: dict[str, RuleStatistics] = field(default_factory=dict)
    rejections: dict[str, int] = field(default_factory=dict)
    stage_seconds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    plan: str = "new"
    presolve_seconds: float = 0.0
    engine: str | None = None
    iterations: int = 0
    restarts: int = 0
    kkt_error: float | None = None
    fallback: str | None = None
    infeasibility: Explanation | None = None
    unboundedness: Explanation | None = None
    structural_deficiency: int | None = None
    numerical_deficiency: int | None = None
    linear_solver: str | None = None
    derivatives: str = "user"

    def to_dict(self) -> dict[str, Any]:
        """Plain containers, numbers and strings, fit for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        yield (
            f"presolve: {self.n_original} -> {self.n_reduced} variables, "
            f"{self.m_original} -> {self.m_reduced} rows in {_milliseconds(self.presolve_seconds)}"
            + ("" if self.plan == "new" else f" (plan {self.plan})")
        )
        yield (
            f"  nonzeros: Jacobian {self.jacobian_nonzeros_original} -> {self.jacobian_nonzeros_reduced}, "
            f"Hessian {self.hessian_nonzeros_original} -> {self.hessian_nonzeros_reduced}"
        )
        for name, rule in self.rules.items():
            if rule.variables or rule.rows or rule.nonzeros:
                removed = f"{rule.variables} variable(s), {rule.rows} row(s), {rule.nonzeros} nonzero(s)"
                yield f"  {name}: {removed}, {_milliseconds(rule.seconds)}"
        if self.levels:
            yield f"  nonlinear definitions: {self.levels} level(s)"
        if self.matching_bounds:
            yield "  lm: eliminates at least {} and at most {} variable(s)".format(*self.matching_bounds)
        for reason, count in self.rejections.items():
            yield f"  rejected: {count} x {reason}"
        for note in self.notes:
            yield f"  note: {note}"
        if self.stage_seconds:
            stages = (f"{name} {_milliseconds(seconds)}" for name, seconds in self.stage_seconds.items())
            yield f"  stages: {', '.join(stages)}"
        if "auxiliary" in self.rules:
            yield from self._block_lines()
        if self.kkt_error is not None:
            yield f"solve: {self.iterations} iteration(s) with {self.engine}, KKT error {self.kkt_error:.2e}"
        if self.linear_solver:
            yield f"linear solver: {self.linear_solver}"
        if self.restarts:
            yield f"restarts: {self.restarts}, each after Ipopt had stalled"
        if self.fallback:
            yield f"fallback: {self.fallback}"
        if self.structural_deficiency or self.numerical_deficiency:
            yield (
                f"rank deficiency of the remaining equalities: structural {self.structural_deficiency}, "
                f"numerical at the start {self.numerical_deficiency}"
            )
        for heading, explanation in (("infeasible", self.infeasibility), ("unbounded", self.unboundedness)):
            if explanation:
                yield f"{heading}: {explanation}"

    def _block_lines(self) -> Iterator[str]:
        """In the format of POUNCE's summary, so that scripts which read one read the other."""
        blocks = self.blocks
        mantissa, exponent = f"{blocks.residual:.3e}".split("e")
        yield (
            f"auxiliary-preprocessing: {blocks.eliminated} of {blocks.candidates} candidate block(s) "
            f"eliminated, fixing {blocks.variables} variable(s) and dropping {blocks.variables} row(s) "
            f"in {1e3 * self.rules['auxiliary'].seconds:.0f} ms"
        )
        yield f"  max block dim: {blocks.largest}, max residual: {mantissa}e{int(exponent)}"
        yield "  coupling: " + ", ".join(f"{name}={count}" for name, count in blocks.coupling.items())


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.1f} ms"


@contextmanager
def timed(report: Report, stage: str) -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    finally:
        report.stage_seconds[stage] = report.stage_seconds.get(stage, 0.0) + perf_counter() - started


def continued(earlier: Report, report: Report) -> Report:
    """The report of a new plan takes over what the call has gathered so far."""
    report.notes, report.restarts = earlier.notes + report.notes, earlier.restarts
    report.presolve_seconds += earlier.presolve_seconds
    report.linear_solver = earlier.linear_solver
    report.unboundedness = report.unboundedness or earlier.unboundedness
    for stage, spent in earlier.stage_seconds.items():
        report.stage_seconds[stage] = report.stage_seconds.get(stage, 0.0) + spent
    return report


def count_rejections(report: Report, reason: str, count: int) -> None:
    if count:
        report.rejections[reason] = report.rejections.get(reason, 0) + int(count)
