"""Telling from Ipopt's progress that a run is not worth following.

On hard process models a run either converges within a few dozen iterations or not in thousands, and
which equations hold exactly at every iterate decides which. So several short tries beat one long one.
"""

import math
from collections import deque
from typing import Any

from ..model.settings import Settings
from ..plan.setbacks import Cause, Setback
from .attempt import Attempt
from .deadline import Deadline

WINDOW, MIN_TROUBLED = 40, 25
# This many trial points mean that the step was cut to a quarter or less.
BACKTRACKING = 3
EARLY = 1 / 3
# Shares of a limit of the user's. A slow run gives way while that costs plain Ipopt little. After that only
# a run that gains nothing does, since a hard problem is as a rule hard for plain Ipopt too.
SOON, CHEAP_UNTIL, TOO_LATE = 0.15, 0.2, 0.7
NO_GAIN = 0.05
MIN_ITERATIONS = 10
FIRST_MATRICES = 3


class Pace:
    def __init__(self, attempt: Attempt, settings: Settings, deadline: Deadline) -> None:
        self._attempt, self._settings, self._deadline = attempt, settings, deadline
        self._used_before = deadline.share_used()
        self._recent: deque[tuple[float, bool]] = deque(maxlen=WINDOW)
        self._best: list[float] = []

    def objection(self, progress: tuple[Any, ...], singular_matrices: int) -> Setback | None:
        """Takes cyipopt's `intermediate` values."""
        in_restoration, _, _, infeasibility, stationarity, barrier, *_, trials = progress
        self._recent.append((infeasibility, bool(in_restoration) or trials >= BACKTRACKING))
        error = math.inf if in_restoration else max(infeasibility, stationarity, barrier, 1e-300)
        self._best.append(min(error, *self._best[-1:], 1e300))
        if self._attempt.minds_dependence and self._is_always_singular(singular_matrices):
            return Setback(Cause.STALLED, "the equalities seem to depend on each other")
        if self._attempt.may_give_way and self._is_too_slow():
            return Setback(Cause.TOO_SLOW, "the solve made too little headway for the limits")
        if self._attempt.may_restart and self._has_stalled():
            if self._attempt.stack:
                return Setback(Cause.STALLED, "the reduced solve stalled")
            # Plain Ipopt might yet get through, so the limits must leave room to come back here.
            if self._deadline.share_used() <= EARLY:
                return Setback(Cause.STALLED, "the solve of the original problem stalled")
        return None

    def _is_always_singular(self, count: int) -> bool:
        """Ipopt tries each matrix once as it is, until it has found that many singular."""
        return len(self._best) == FIRST_MATRICES <= count and self._deadline.share_used() <= EARLY

    def _is_too_slow(self) -> bool:
        """Would the run miss the limit, even at twice the pace of its latter half?"""
        used, count = self._deadline.share_used(), len(self._best)
        if count < MIN_ITERATIONS or not SOON <= used <= TOO_LATE:
            return False
        gained = math.log(self._best[count // 2] / self._best[-1])
        if used > CHEAP_UNTIL:
            return gained < NO_GAIN and count >= WINDOW
        halves_left = (1 - used) / max((used - self._used_before) / 2, 1e-9)
        return 2 * gained * halves_left < math.log(self._best[-1] / self._settings.number("tol"))

    def _has_stalled(self) -> bool:
        if len(self._recent) < WINDOW:
            return False
        infeasibility, troubled = zip(*self._recent, strict=True)
        earlier, later = min(infeasibility[: WINDOW // 2]), min(infeasibility[WINDOW // 2 :])
        is_stuck = later > max(0.5 * earlier, self._settings.number("constr_viol_tol"))
        return is_stuck and sum(troubled) >= MIN_TROUBLED
