"""One try at the problem, and what came of it."""

from dataclasses import dataclass
from enum import Enum, auto

from ..ipopt.one_run import Outcome
from ..model.arrays import Floats
from ..model.point import Linearisation, Point
from ..nlp.stack import Stack
from ..plan.report import Report
from ..plan.setbacks import Setback


class Goal(Enum):
    REDUCED = auto()
    # The original problem: because nothing was removed, from the end of another run, or as the last resort.
    ORIGINAL = auto()
    FINISH = auto()
    PLAIN = auto()
    # Any feasible point of the original, for a direction that is known to be endless.
    FEASIBLE = auto()
    # No run is needed, or none is possible.
    SETTLED = auto()


@dataclass(frozen=True)
class Attempt:
    """`stack` belongs to a reduced attempt and `status` to a settled one.

    A run that `may_restart` stops when it stalls; one that `may_give_way`, when the limits come too near;
    one that `minds_dependence`, when its first matrices are all singular.
    With `constant_entries`, Ipopt is told that this is the original problem's Jacobian everywhere.
    """

    goal: Goal
    start: Point
    report: Report
    stack: Stack | None = None
    status: int = 0
    may_restart: bool = False
    may_give_way: bool = False
    minds_dependence: bool = False
    constant_entries: Floats | None = None
    steadies_multipliers: bool = False

    @property
    def needs_ipopts_solver(self) -> bool:
        return self.goal is Goal.PLAIN


@dataclass(frozen=True)
class Run:
    """The end of an attempt in the user's space, not yet judged.

    `at` has the user's functions there, if they could be evaluated. With a `setback`, presolve ended the
    run itself. `doubt` is an assumption that does not hold at the end, and `invalid` names a bad number.
    """

    outcome: Outcome
    at: Linearisation | None
    setback: Setback | None = None
    doubt: Setback | None = None
    invalid: str | None = None
