"""Runs on the original problem by CasADi's own solver, with nothing between Ipopt and the model."""

from collections.abc import Callable, Hashable
from typing import Any

import casadi
import numpy as np

from ..ipopt.one_run import Monitor, Outcome
from ..ipopt.status import STATUS_BY_NAME, Status
from ..model.arrays import Floats
from ..model.point import Point
from ..model.settings import OptionValue
from ..model.task import Task
from ..numerics.interrupts import keeping_interrupts
from ..solve.attempt import Attempt, Goal
from ..solve.host import Host, T
from ..solve.stalls import BACKTRACKING
from ..solve.thresholds import FOR_CASADI
from ._copies import read_all, write_all
from .buffers import Buffered
from .formulation import Formulation
from .problem import FUNCTIONS
from .statistics import PROGRESS
from .watcher import Watcher

KEPT_SOLVERS, KEPT_RESULTS = 4, 16
# CasADi shows Ipopt's progress only as the whole history, so the monitor gets it in batches.
BATCH = 10
# Other options need another solver, which is not worth building for this share of a time limit, or for
# the seconds that building it takes.
NEGLIGIBLE_TIME, BUILDING_SECONDS = 0.02, 0.001
# CasADi does not say how often the line search cut a step, so one this short counts as cut.
SHORT_STEP = 0.01
_ON_THE_ORIGINAL = set(Goal) - {Goal.REDUCED, Goal.FINISH, Goal.FEASIBLE}
_EVALUATION_TIMES = [f"t_wall_{name}" for name in FUNCTIONS]


class CasadiHost(Host):
    """It serves one call at a time. `begin` starts one, and `latest_iterate` outlives an interrupt."""

    sizes, has_own_solver = FOR_CASADI, True

    def __init__(self, form: Formulation, is_native: bool) -> None:
        """Unless `is_native`, runs go through Python, as far as that has the derivatives that they need."""
        super().__init__()
        self._form, self.has_plain_derivatives = form, form.differentiation.is_as_written
        self._goals = (
            _ON_THE_ORIGINAL if is_native else {Goal.PLAIN} if form.differentiation.shapes else set()
        )
        self._solvers: dict[Any, _CountedSolver] = {}
        self._kept: dict[Hashable, Any] = {}
        self._hook: _Hook | None = None
        self.latest_iterate: Floats | None = None

    def begin(self, p: Floats, watcher: Watcher) -> None:
        self._p, self._watcher, self.latest_iterate = p, watcher, None

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            if len(self._kept) > KEPT_RESULTS:
                self._kept.clear()
            self._kept[key] = make()
        return self._kept[key]

    def constant_entries(self, task: Task) -> Floats | None:
        """The graph is not read for a look that may say no."""
        return task.constant_entries

    def run_original(
        self,
        attempt: Attempt,
        start: Point,
        limits: Floats,
        overrides: dict[str, OptionValue],
        monitor: Monitor,
    ) -> Outcome | None:
        if attempt.goal not in self._goals:
            self.latest_iterate = None
            return None
        m, is_hooked = start.mult_g.size, attempt.stops_on_stall or self._watcher.viewer is not None
        solver = self._solver(
            self._changes(overrides), is_hooked, attempt.goal in (Goal.PLAIN, Goal.UNCHECKED)
        )
        lam_x = start.mult_x_U - start.mult_x_L
        inputs = [start.x, self._p, *limits[:, m:], *limits[:, :m], lam_x, start.mult_g]
        if not (is_hooked and (hook := self._hook)):
            return self._run(solver, inputs)
        hook.begin(solver, self._watcher, monitor if attempt.stops_on_stall else None)
        outcome = self._run(solver, inputs)
        hook.end(outcome.status)
        return outcome

    def _run(self, solver: "_CountedSolver", inputs: list[Floats]) -> Outcome:
        write_all(solver.inputs, inputs)
        x, f, g, lam_x, lam_g = solver.outputs
        x[:], record = inputs[0], self._watcher.record
        record.running = solver.buffer.stats
        try:
            solver.run()
        finally:
            stats, self.latest_iterate = solver.latest_statistics(), x.copy()
            record.running = None
            record.history.append(stats)
        upper = np.maximum(lam_x, 0.0)
        return Outcome(
            STATUS_BY_NAME.get(stats["return_status"], Status.INTERNAL_ERROR),
            Point(self.latest_iterate, lam_g.copy(), upper - lam_x, upper),
            float(f[0]),
            g.copy(),
            sum(filter(None, map(stats.get, _EVALUATION_TIMES))),
            stats["iter_count"] if "iterations" in stats else 0,
        )

    def _changes(self, overrides: dict[str, OptionValue]) -> dict[str, OptionValue]:
        given = self._form.settings.added
        changes = {name: value for name, value in overrides.items() if given.get(name) != value}
        if "honor_original_bounds" not in given:
            changes.pop("honor_original_bounds", None)
        for name in changes.keys() & ("max_wall_time", "max_cpu_time"):
            limit = float(given[name])
            if limit - float(changes[name]) <= max(NEGLIGIBLE_TIME * limit, BUILDING_SECONDS):
                del changes[name]
        return changes

    def _solver(self, changes: dict[str, OptionValue], is_hooked: bool, is_plain: bool) -> "_CountedSolver":
        key = (*changes.items(), is_hooked, is_plain)
        self._solvers[key] = solver = self._solvers.pop(key, None) or self._new(changes, is_hooked, is_plain)
        if len(self._solvers) > KEPT_SOLVERS:
            del self._solvers[next(iter(self._solvers))]
        return solver

    @keeping_interrupts()
    def _new(self, changes: dict[str, OptionValue], is_hooked: bool, is_plain: bool) -> "_CountedSolver":
        function = self._form.first
        if is_hooked and self._hook is None:
            self._hook = _Hook(function)
        if is_hooked or is_plain or changes != self._form.plug:
            function = self._form.rebuilt(changes, self._hook if is_hooked else None, is_plain)
        inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        return _CountedSolver(function, inputs, list(range(5)))


class _CountedSolver(Buffered):
    """CasADi resets its counters for a call, but not for a run through buffers."""

    _before: dict[str, Any] | None = None

    def latest_statistics(self) -> dict[str, Any]:
        before, self._before = self._before, (totals := self.buffer.stats())
        if before is None:
            self._counters = [key for key in totals if key.startswith(("n_call_", "t_"))]
            return totals
        latest = totals.copy()
        for key in self._counters:
            latest[key] -= before[key]
        return latest


class _Hook(casadi.Callback):
    """The iteration callback of a run that the user watches, or that may be stopped for a better one."""

    def __init__(self, solver: Any) -> None:
        super().__init__()
        self._patterns = [solver.sparsity_out(k) for k in range(5)] + [casadi.Sparsity(0, 0)]
        self._sizes = [pattern.nnz() for pattern in self._patterns[:5]]
        self.construct("progress", {})

    def begin(self, solver: Buffered, watcher: Watcher, monitor: Monitor | None) -> None:
        self._buffer, self._watcher, self._monitor = solver.buffer, watcher, monitor
        self._count = self._shown = 0
        self._goes_on = True
        self._error: BaseException | None = None

    def end(self, status: int) -> None:
        del self._buffer, self._watcher, self._monitor
        if (error := self._error) is not None:
            self._error = None
            raise error
        # Python raised it as `eval_buffer` began, where only CasADi could catch it.
        if status == Status.USER_STOP and self._goes_on:
            raise KeyboardInterrupt

    def get_n_in(self) -> int:
        return len(self._patterns)

    def get_sparsity_in(self, index: int) -> Any:
        return self._patterns[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        try:
            self._goes_on = self._show(arguments) and (self._count % BATCH < BATCH - 1 or self._report())
        except BaseException as error:
            self._error, self._goes_on = error, False
        self._count += 1
        np.frombuffer(results[0], count=1)[0] = not self._goes_on
        return 0

    def _show(self, arguments: Any) -> bool:
        if not self._watcher.wants(self._count):
            return True
        return self._watcher.show(*read_all(arguments, self._sizes))

    def _report(self) -> bool:
        if self._monitor is None:
            return True
        history = self._buffer.stats()["iterations"]
        for values in zip(*(history[key][self._shown :] for key in PROGRESS), strict=True):
            trials = BACKTRACKING if self._shown and values[-1] < SHORT_STEP else 1
            if not self._monitor(None, (0, self._shown, *values, trials)):
                return False
            self._shown += 1
        return True
