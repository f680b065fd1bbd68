"""What presolve did, and how the solve ended."""

from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any

from .explanation import Explanation
from .report_text import lines

NO_ROOT, SINGULAR_ROOT = "block: Newton did not converge", "block: singular Jacobian"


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
    """If they were `requested` by an option, they are printed even when there are none."""

    candidates: int = 0
    eliminated: int = 0
    variables: int = 0
    largest: int = 0
    residual: float = 0.0
    coupling: dict[str, int] = field(default_factory=lambda: {"pure": 0, "obj": 0, "ineq": 0, "both": 0})
    requested: bool = False
    unsolved: Explanation | None = None


@dataclass
class Report:
    """How a solve ended and what presolve did. Print it; docs/diagnostics.md describes the fields."""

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
    status: int | None = None
    invalid_number: Explanation | None = None
    failure: Explanation | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain containers, numbers and strings, fit for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        return "\n".join(lines(self))


class timed:
    def __init__(self, report: Report, stage: str) -> None:
        self._report, self._stage = report, stage

    def __enter__(self) -> None:
        self._started = perf_counter()

    def __exit__(self, *_: object) -> None:
        seconds = self._report.stage_seconds
        seconds[self._stage] = seconds.get(self._stage, 0.0) + perf_counter() - self._started


def close_times(report: Report, total: float, in_callbacks: float) -> None:
    """What no other stage holds went into judging and explaining the runs."""
    others = sum(report.stage_seconds.get(stage, 0.0) for stage in ("ipopt", "postsolve", "vertex", "rank"))
    report.stage_seconds |= {"check": total - report.presolve_seconds - others, "evaluation": in_callbacks}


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
