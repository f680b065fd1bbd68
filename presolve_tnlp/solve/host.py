"""A way in: what its solver object keeps between calls, and how it runs Ipopt on the original problem."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from ..ipopt.one_run import Monitor, Outcome
from ..kkt.symbolic import Analyses
from ..model.arrays import Floats
from ..model.point import Point
from ..model.settings import OptionValue
from ..model.task import Task
from .attempt import Attempt
from .planning import KeptPlan
from .thresholds import FOR_CALLBACKS

T = TypeVar("T")


class Host:
    """This one serves callbacks. What it keeps saves work, and never changes an answer."""

    sizes, has_own_solver = FOR_CALLBACKS, False
    # Whether a run on the original has the same derivatives as the last resort.
    has_plain_derivatives = True
    reduces_tiny_squares = True

    def __init__(self) -> None:
        self.analyses, self.kept_plan, self.was_unplanned = Analyses(), KeptPlan(), False

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """What follows from the options, the structure and `key` alone. Here the first two may change."""
        return make()

    def constant_entries(self, task: Task) -> Floats | None:
        """The Jacobian, if all rows seem to be linear."""
        known = task.model.facts.linear_rows
        return task.constant_entries if known is None or known.all() else None

    def run_original(
        self,
        attempt: Attempt,
        start: Point,
        limits: Floats,
        overrides: dict[str, OptionValue],
        monitor: Monitor,
    ) -> Outcome | None:
        """By the host's own solver. None leaves the run to the engine."""
        return None
