"""Telling from Ipopt's progress that a run is not worth following.

On hard process models a run either converges within a few dozen iterations or not in thousands. So several
short tries beat one long one.
"""

import math
from collections import deque
from typing import Any

from ..model.settings import Settings
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt, Goal
from .deadline import Deadline
from .thresholds import COLD_STEPS, COLD_WINDOW, EARLY, SHORT_SHARE, STALL_TROUBLED, STALL_WINDOW

# This many trial points mean that the step was cut to a quarter or less.
BACKTRACKING = 3


class StallWatch:
    def __init__(self, attempt: Attempt, settings: Settings, deadline: Deadline) -> None:
        self._attempt, self._settings, self._deadline = attempt, settings, deadline
        self._used_before = deadline.share_used()
        self._recent: deque[tuple[float, bool]] = deque(maxlen=STALL_WINDOW)
        self._least_errors = [1e300]
        self._was_short: deque[bool] = deque(maxlen=COLD_WINDOW)

    def objection(self, progress: tuple[Any, ...]) -> Setback | None:
        """Takes cyipopt's `intermediate` values."""
        in_restoration, _, _, infeasibility, stationarity, barrier, *_, share, trials = progress
        self._was_short.append(bool(self._recent) and share < SHORT_SHARE)
        self._recent.append((infeasibility, bool(in_restoration) or trials >= BACKTRACKING))
        error = math.inf if in_restoration else max(infeasibility, stationarity, barrier, 1e-300)
        self._least_errors.append(min(error, self._least_errors[-1]))
        if self._attempt.gives_way and self._is_too_slow():
            return Setback(Cause.OUR_FAULT, "the solve made too little headway for the limits")
        if self._should_stop(bool(in_restoration)):
            if self._attempt.goal is Goal.REDUCED:
                return Setback(Cause.STALLED, "the reduced solve stalled")
            # Plain Ipopt might yet get through, so the limits must leave room to come back here.
            if self._deadline.share_used() <= EARLY:
                return Setback(Cause.STALLED, "the solve of the original problem stalled")
        return None

    def _should_stop(self, in_restoration: bool) -> bool:
        if self._attempt.is_patient:
            return self._deadline.share_used() >= EARLY / 2
        is_cold = self._attempt.stops_if_cold and self._is_cold(in_restoration)
        return is_cold or (self._attempt.stops_on_stall and self._has_stalled())

    def _is_too_slow(self) -> bool:
        """While most of a limit is left: would the run miss it, even at twice the pace of its latter half?"""
        used, errors = self._deadline.share_used(), self._least_errors
        if len(errors) < STALL_WINDOW // 4 or not EARLY / 2 <= used <= EARLY:
            return False
        gained = math.log(errors[len(errors) // 2] / errors[-1])
        halves_left = (1 - used) / max((used - self._used_before) / 2, 1e-9)
        return 2 * gained * halves_left < math.log(errors[-1] / self._settings.number("tol"))

    def _is_cold(self, in_restoration: bool) -> bool:
        """From a fair start Ipopt is Newton's method on a square model: its steps are long, and they gain."""
        infeasibility = [violation for violation, _ in self._recent]
        if in_restoration or infeasibility[-1] <= self._settings.number("constr_viol_tol"):
            return in_restoration
        earlier, later = infeasibility[: -2 * COLD_WINDOW], infeasibility[-2 * COLD_WINDOW :]
        is_stuck = bool(earlier) and min(later) > 0.5 * min(earlier)
        return is_stuck or sum(self._was_short) >= COLD_STEPS

    def _has_stalled(self) -> bool:
        if len(self._recent) < STALL_WINDOW:
            return False
        infeasibility, troubled = zip(*self._recent, strict=True)
        earlier, later = min(infeasibility[: STALL_WINDOW // 2]), min(infeasibility[STALL_WINDOW // 2 :])
        is_stuck = later > max(0.5 * earlier, self._settings.number("constr_viol_tol"))
        return is_stuck and sum(troubled) >= STALL_TROUBLED
