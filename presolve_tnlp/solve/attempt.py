"""One try at the problem, and what came of it."""

from dataclasses import dataclass
from enum import Enum, auto

from ..ipopt.one_run import Outcome
from ..model.invalid_numbers import InvalidNumber
from ..model.point import Linearisation, Point
from ..plan.setbacks import BOLDEST, Caution, Setback


class Goal(Enum):
    REDUCED = auto()
    # The others run on the user's own problem. The next two have our KKT solver.
    ORIGINAL = auto()
    FINISH = auto()
    # Plain Ipopt: as the last resort, or because presolve is off.
    PLAIN = auto()
    UNCHECKED = auto()
    # After a proof: any feasible point for an endless direction, or a least infeasible one to look at.
    FEASIBLE = auto()
    LEAST_INFEASIBLE = auto()


@dataclass(frozen=True)
class Attempt:
    """`reason` tells the user why it is made. Without a `start`, that is the user's.

    A reduced attempt has a `caution`, and may use `only_named` rules. A `rescue` is not run if it is nearly
    the original again. One that `gives_way` stops when it is too slow for the user's limits. One that
    `initializes` gives the stages to blocks that need them, and one that `stops_if_cold` makes way for that.
    """

    goal: Goal
    reason: str | None = None
    start: Point | None = None
    caution: Caution = BOLDEST
    only_named: bool = False
    is_rescue: bool = False
    stops_on_stall: bool = False
    stops_if_cold: bool = False
    # It is stopped only so that the user's limits leave room for the rescue.
    is_patient: bool = False
    initializes: bool = False
    gives_way: bool = False
    steadies_multipliers: bool = False


@dataclass(frozen=True)
class Run:
    """The end of an attempt in the user's space, not yet judged.

    `at` has the user's functions there, if they could be evaluated. With a `setback`, presolve ended or
    voided the run. `doubt` is an assumption that does not hold at the end, and `invalid` names a bad number.
    One that `is_plain` was all that plain Ipopt would have done. The plan of one that `left_a_block` found no
    regular root for it.
    """

    outcome: Outcome
    at: Linearisation | None
    setback: Setback | None = None
    doubt: Setback | None = None
    invalid: InvalidNumber | None = None
    is_plain: bool = False
    left_a_block: bool = False
