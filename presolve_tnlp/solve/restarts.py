"""Starting again with other definitions when Ipopt stalls far from feasibility.

On hard process models a run either converges within a few dozen iterations or not in thousands, and
which equations hold exactly at every iterate decides which. So several short tries beat one long one.
"""

from collections import deque
from dataclasses import replace
from typing import Any

from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..presolve.planner import Presolved, presolve
from ..presolve.rules.aggregation.cost_model import ALLOWANCES
from ..presolve.workspace import Caution

WINDOW, MIN_TROUBLED = 40, 25
# This many trial points mean that the step was cut to a quarter or less.
BACKTRACKING = 3
SLIGHT = 0.8
# So many regularised steps in a row that change the objective by less than this share lead nowhere.
CREEPING_STEPS, CREEPING_CHANGE = 300, 1e-5


class Restart(Exception):
    def __init__(self, presolved: Presolved) -> None:
        super().__init__("Ipopt stalled, and there is another plan to try")
        self.presolved = presolved


class Stalled(Exception):
    """The original problem is now a better bet than any plan."""


class Restarts:
    """Plans with ever more fill are tried in turn. If all stall, the first one runs to its end.

    But if that could use up a limit of the user's, or has little to offer, the fallback comes at once.
    """

    def __init__(self, task: Task, options: PresolveOptions, caution: Caution) -> None:
        self._task, self._options, self._caution = task, options, caution
        self._untried = list(range(1, len(ALLOWANCES))) if options.aggregation == "auto" else []
        self._tried: set[tuple[int, ...]] = set()
        self._recent: deque[tuple[float, bool]] = deque(maxlen=WINDOW)
        self._creeping: deque[float] = deque(maxlen=CREEPING_STEPS)
        self._is_over = not self._untried or options.reduced_space

    def watch(self, report: Report, progress: tuple[Any, ...]) -> None:
        """Takes cyipopt's `intermediate` values of a run on the reported plan. It may raise."""
        in_restoration, iteration, objective, infeasibility, *_, regularisation, _, _, trials = progress
        if self._creeps(objective, regularisation > 0) and self._options.fallback and self._is_limited():
            raise Stalled
        if iteration == 0:
            self._recent.clear()
        self._recent.append((infeasibility, bool(in_restoration) or trials >= BACKTRACKING))
        if not self._is_over and self._has_stalled():
            self._tried.add(_shape(report))
            if (presolved := self._untried_plan()) is not None:
                raise Restart(presolved)
            self._is_over = True
            if self._prefers_the_original(report):
                raise Stalled
            if len(self._tried) > 1:
                raise Restart(self._plan(0))

    def _prefers_the_original(self, report: Report) -> bool:
        is_slight = report.n_reduced > SLIGHT * report.n_original
        return self._options.fallback and (self._is_limited() or is_slight)

    def _is_limited(self) -> bool:
        return any(map(self._task.settings.is_set, ("max_iter", "max_cpu_time", "max_wall_time")))

    def _creeps(self, objective: float, is_regularised: bool) -> bool:
        if not is_regularised:
            self._creeping.clear()
        self._creeping.append(objective)
        change = abs(objective - self._creeping[0])
        return len(self._creeping) == CREEPING_STEPS and change < CREEPING_CHANGE * abs(objective)

    def _has_stalled(self) -> bool:
        if len(self._recent) < WINDOW:
            return False
        infeasibility, troubled = zip(*self._recent, strict=True)
        earlier, later = min(infeasibility[: WINDOW // 2]), min(infeasibility[WINDOW // 2 :])
        is_stuck = later > max(0.5 * earlier, self._task.settings.number("constr_viol_tol"))
        return is_stuck and sum(troubled) >= MIN_TROUBLED

    def _untried_plan(self) -> Presolved | None:
        while self._untried:
            presolved = self._plan(self._untried.pop(0))
            if presolved.stack and presolved.report.levels and _shape(presolved.report) not in self._tried:
                return presolved
        return None

    def _plan(self, allowance: int) -> Presolved:
        kept = self._caution.kept_columns.copy()
        caution = replace(self._caution, allowance=allowance, kept_columns=kept, notes=[])
        return presolve(self._task, self._options, caution)


def _shape(report: Report) -> tuple[int, ...]:
    return report.n_reduced, report.m_reduced, report.jacobian_nonzeros_reduced
