"""All of Ipopt's runs in one call: counted, logged and shown to the user as one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..ipopt import choose_engine
from ..ipopt.log import Log
from ..ipopt.one_run import Outcome, run_ipopt
from ..model.settings import OptionValue
from ..model.task import Task
from ..numerics.clock import until
from ..plan.options import PresolveOptions
from ..plan.report import Report, timed
from ..plan.setbacks import Setback
from .attempt import Attempt, Goal
from .deadline import Deadline
from .host import Host
from .iterate import FullSpaceView, current_iterate
from .linear_algebra import LinearAlgebra
from .posing import Posed
from .stalls import StallWatch

# Gets something with `get_current_iterate` and cyipopt's eleven values; False stops the solve.
Observer = Callable[[Any, tuple[Any, ...]], bool]


class IpoptRuns:
    def __init__(
        self, task: Task, options: PresolveOptions, deadline: Deadline, observer: Observer | None, host: Host
    ) -> None:
        self._task, self._deadline, self._observer, self._host = task, deadline, observer, host
        self.engine_name, self._engine = choose_engine(options.engine)
        self.algebra = host.kept(
            LinearAlgebra, lambda: LinearAlgebra(options, self.engine_name, task.settings, host.analyses)
        )
        self.log, self.evaluation_seconds = Log(task.settings, self._engine), 0.0
        self.observers_error: BaseException | None = None
        self._users_error_state: Any = np.geterr()

    def run(self, attempt: Attempt, posed: Posed, report: Report) -> tuple[Outcome, Setback | None]:
        """The outcome, and the setback for which we stopped the run, if we did."""
        task, deadline, stack = self._task, self._deadline, posed.stack
        earlier, setback = deadline.iterations, None
        is_watched = attempt.stops_on_stall or attempt.gives_way
        stalls = StallWatch(attempt, posed.settings, deadline) if is_watched else None

        def monitor(ipopt: Any, progress: tuple[Any, ...]) -> bool:
            nonlocal setback
            deadline.iterations = earlier + progress[1]
            self.log.catch_up()
            if self._observer:
                view = FullSpaceView(task, partial(current_iterate, stack, ipopt)) if stack else ipopt
                if not self.observe(view, (progress[0], deadline.iterations, *progress[2:])):
                    return False
            setback = stack.objection() if stack else None
            setback = setback or (stalls.objection(progress) if stalls else None)
            return setback is None

        is_plain = attempt.goal in (Goal.PLAIN, Goal.UNCHECKED)
        make_solver = self.algebra.factory(task, posed.limits, stack)
        with (
            timed(report, "ipopt"),
            until(deadline.out_of_time, stops_callbacks=False),
            self.algebra.serving(report, is_plain, make_solver) as plug,
        ):
            overrides = self._overrides(attempt, posed) | plug
            outcome = self._host.run_original(attempt, posed.start, posed.limits, overrides, monitor) or (
                run_ipopt(
                    self._engine, posed.problem, posed.limits, posed.start, posed.settings, overrides, monitor
                )
            )
        deadline.iterations = max(deadline.iterations, earlier + outcome.iterations)
        self.evaluation_seconds += outcome.evaluation_seconds
        self.log.add_run(outcome.status)
        if setback:
            self.log.write(
                f"presolve: that stop was presolve's own and no fault of the model: {setback.message}"
            )
        return outcome, setback

    def observe(self, view: Any, progress: tuple[Any, ...]) -> bool:
        if self._observer is None:
            return True
        try:
            with np.errstate(**self._users_error_state):
                return self._observer(view, progress)
        except BaseException as error:
            self.observers_error = error
            raise

    def _overrides(self, attempt: Attempt, posed: Posed) -> dict[str, OptionValue]:
        settings, overrides = posed.settings, self._deadline.remaining() | posed.overrides
        if attempt.steadies_multipliers and not settings.is_set("alpha_for_y"):
            # In a stall the multipliers run away, and the Hessian with them.
            overrides["alpha_for_y"] = "min-dual-infeas"
        if not self._task.model.has_hessian:
            overrides["hessian_approximation"] = "limited-memory"
        return overrides | self.log.options_for_a_run()
