"""Telling from Ipopt's progress that a run is not worth following.

On hard process models a run either converges within a few dozen iterations or not in thousands, and
which equations hold exactly at every iterate decides which. So several short tries beat one long one.
"""

from collections import deque
from typing import Any

from ..model.settings import Settings
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt
from .deadline import Deadline

WINDOW, MIN_TROUBLED = 40, 25
# This many trial points mean that the step was cut to a quarter or less.
BACKTRACKING = 3
# So many regularised steps in a row that change the objective by less than this share lead nowhere.
CREEPING_STEPS, CREEPING_CHANGE = 300, 1e-5
EARLY = 1 / 3


class Pace:
    def __init__(self, attempt: Attempt, settings: Settings, deadline: Deadline) -> None:
        self._attempt, self._settings, self._deadline = attempt, settings, deadline
        self._recent: deque[tuple[float, bool]] = deque(maxlen=WINDOW)
        self._creeping: deque[float] = deque(maxlen=CREEPING_STEPS)

    def objection(self, progress: tuple[Any, ...]) -> Setback | None:
        """Takes cyipopt's `intermediate` values."""
        in_restoration, _, objective, infeasibility, *_, regularisation, _, _, trials = progress
        self._recent.append((infeasibility, bool(in_restoration) or trials >= BACKTRACKING))
        if self._attempt.may_give_way and self._creeps(objective, regularisation > 0):
            return Setback(Cause.TOO_SLOW, "the reduced solve made too little headway for the limits")
        if self._attempt.may_restart and self._has_stalled():
            if self._attempt.stack:
                return Setback(Cause.STALLED, "the reduced solve stalled")
            # Plain Ipopt might yet get through, so the limits must leave room to come back here.
            if self._deadline.share_used() <= EARLY:
                return Setback(Cause.STALLED, "the solve of the original problem stalled")
        return None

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
        is_stuck = later > max(0.5 * earlier, self._settings.number("constr_viol_tol"))
        return is_stuck and sum(troubled) >= MIN_TROUBLED
