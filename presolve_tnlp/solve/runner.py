"""All Ipopt runs of one call, counted and shown to the user as one."""

from collections.abc import Callable
from typing import Any

from ..ipopt import choose_engine
from ..ipopt.run import Outcome, run_ipopt
from ..model.arrays import Floats
from ..model.point import Point
from ..model.settings import OptionValue, Settings
from ..model.task import Task
from .budget import Budget

# Gets something with `get_current_iterate` and cyipopt's eleven values; False stops the solve.
Observer = Callable[[Any, tuple[Any, ...]], bool]


class Runner:
    def __init__(self, task: Task, engine: str, observer: Observer | None) -> None:
        self.engine_name, self._engine = choose_engine(engine)
        self.observer, self.budget = observer, Budget(task.settings)
        self.evaluation_seconds = 0.0
        self._has_hessian = task.model.has_hessian

    def run(
        self,
        problem: Any,
        limits: Floats,
        start: Point,
        settings: Settings,
        overrides: dict[str, OptionValue],
        view_of: Callable[[Any], Any] = lambda ipopt: ipopt,
        on_progress: Callable[[tuple[Any, ...]], None] | None = None,
    ) -> Outcome:
        """`view_of` turns the running Ipopt into what the observer may ask for the current iterate."""
        budget, earlier = self.budget, self.budget.iterations

        def monitor(ipopt: Any, progress: tuple[Any, ...]) -> bool:
            budget.iterations = earlier + progress[1]
            renumbered = (progress[0], budget.iterations, *progress[2:])
            goes_on = self.observer is None or self.observer(view_of(ipopt), renumbered)
            if goes_on and on_progress:
                on_progress(progress)
            return goes_on

        overrides = overrides | budget.remaining()
        if not self._has_hessian:
            overrides["hessian_approximation"] = "limited-memory"
        outcome = run_ipopt(self._engine, problem, limits, start, settings, overrides, monitor)
        self.evaluation_seconds += outcome.evaluation_seconds
        return outcome
