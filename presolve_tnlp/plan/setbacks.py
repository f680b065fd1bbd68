"""Why an attempt gave no answer, and what later plans do differently for that."""

from dataclasses import dataclass
from enum import Enum, auto

from ..model.arrays import Mask


class Cause(Enum):
    # While planning.
    CONTRADICTION = auto()
    CONTRADICTION_FROM_ROOTS = auto()
    ENDLESS_DIRECTION = auto()
    TOO_DENSE = auto()
    TOO_MANY_EQUALITIES = auto()
    BAD_START = auto()
    NO_STATES = auto()
    # In a run: something that probing suggested is not so.
    ROWS_VARY = auto()
    COSTS_VARY = auto()
    HESSIAN_VARIES = auto()
    NOT_CONVEX = auto()
    # In a run, or at its end.
    STALLED = auto()
    TOO_SLOW = auto()
    STRAYED = auto()
    UNFINISHED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Setback:
    """`where` marks the rows or the variables that the cause points at."""

    cause: Cause
    message: str
    where: Mask | bool = False


@dataclass(frozen=True, eq=False)
class Caution:
    """What earlier attempts of this call have taught us not to do. The default is the boldest plan."""

    opaque_rows: Mask | bool = False
    kept_columns: Mask | bool = False
    aggregation: str | None = None
    allowance: int = 0
    nonlinear_blocks: bool = True
    column_rules: bool = True
    symmetry: bool = True
    sparse_hessian: bool = True
