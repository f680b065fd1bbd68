"""Why an attempt gave no final answer, and what a later plan does differently for that."""

from dataclasses import dataclass, fields, replace
from enum import Enum, auto

from ..model.arrays import Mask

FAILED_THE_CHECK = "failed the check on the original problem"


class Cause(Enum):
    # Proved while planning.
    INFEASIBLE = auto()
    ENDLESS = auto()
    # There is no reduced problem that is worth a run.
    NO_PLAN = auto()
    # An assumption of ours does not hold. The setback's `lesson` does without it.
    MISLED = auto()
    # We stopped the run.
    STALLED = auto()
    # The point is only acceptable, or misses the check.
    UNFINISHED = auto()
    FAILED = auto()
    # An exception or an option of ours, or a run too slow for the limits: only plain Ipopt should go on.
    OUR_FAULT = auto()


@dataclass(frozen=True, eq=False)
class Caution:
    """What a plan must not do. The default is the boldest plan."""

    opaque_rows: Mask | bool = False
    kept_columns: Mask | bool = False
    aggregation: str | None = None
    allowance: int = 0
    most_levels: int | None = None
    nonlinear_blocks: bool = True
    column_rules: bool = True
    symmetry: bool = True
    sparse_hessian: bool = True

    def __or__(self, lesson: "Caution") -> "Caution":
        learnt = {f.name: value for f in fields(self) if (value := getattr(lesson, f.name)) is not f.default}
        masks = {
            name: getattr(self, name) | getattr(lesson, name) for name in ("opaque_rows", "kept_columns")
        }
        return replace(self, **learnt | masks)


BOLDEST = Caution()


@dataclass(frozen=True)
class Setback:
    """`message` is a clause. `remedy` is a sentence: what the user can do to avoid it."""

    cause: Cause
    message: str
    lesson: Caution = BOLDEST
    remedy: str = ""

    def note(self, consequence: str = "") -> str:
        """For the report. A setback without a message is no news."""
        happened = f"{self.message[:1].upper()}{self.message[1:]}{consequence}."
        return f"{happened} {self.remedy}".rstrip() if self.message else ""
