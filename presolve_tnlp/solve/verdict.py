"""The judge: the only place that gives a status, and the choice among several."""

import math
from dataclasses import dataclass, replace

from ..ipopt.one_run import Outcome
from ..ipopt.status import SUCCESSES, Status, describe
from ..model.invalid_numbers import InvalidNumber
from ..model.kkt import UNMEASURABLE, KktError, kkt_error
from ..model.settings import TOLERANCES, Settings
from ..model.task import Task
from ..plan.setbacks import FAILED_THE_CHECK, Cause, Setback
from .attempt import Attempt, Goal, Run
from .deadline import Deadline
from .thresholds import ROUNDING_ERROR

FAILED_CHECK = Status.STEP_ERROR
# On the original problem Ipopt has applied the same test, but to slacks that it keeps to itself.
SAME_PROBLEM_MARGIN = 2.0


@dataclass(frozen=True)
class Verdict:
    """What the user gets if nothing better is found. `setback` says why something else should be tried."""

    attempt: Attempt
    outcome: Outcome
    error: KktError = UNMEASURABLE
    setback: Setback | None = None
    invalid: InvalidNumber | None = None
    is_plain: bool = False
    share_used: float = 0.0
    left_a_block: bool = False

    @property
    def status(self) -> int:
        return self.outcome.status

    @property
    def is_success(self) -> bool:
        return self.outcome.status in SUCCESSES


def judge(task: Task, attempt: Attempt, run: Run, deadline: Deadline) -> Verdict:
    error = kkt_error(task, run.at, run.outcome.point) if run.at else UNMEASURABLE
    status, setback = _ruling(task.settings, attempt, run, error, deadline)
    outcome = run.outcome
    if type(outcome.status) is not int or status != outcome.status:
        outcome = replace(outcome, status=int(status))
    return Verdict(
        attempt, outcome, error, setback, run.invalid, run.is_plain, deadline.share_used(), run.left_a_block
    )


def best(verdicts: list[Verdict]) -> Verdict:
    """The strongest, and of equals the latest. The user's stop ends the call with its own point."""
    if len(verdicts) == 1 or verdicts[-1].status == Status.USER_STOP:
        return verdicts[-1]
    return max(reversed(verdicts), key=_strength)


def _strength(verdict: Verdict) -> tuple[int, float]:
    status, is_final = verdict.status, verdict.setback is None
    if verdict.is_success:
        is_solved = status == Status.SOLVED
        return 4 + is_solved, math.inf if is_solved and is_final else -verdict.error.scaled
    if status in (Status.INFEASIBLE, Status.DIVERGING):
        return 3, 0
    # What Ipopt said of the original outranks a limit that our further attempts then reached.
    is_ipopts = verdict.setback and verdict.setback.cause is Cause.FAILED
    if verdict.is_plain or (is_ipopts and verdict.attempt.goal is Goal.ORIGINAL):
        return 2 - is_final, 0
    return int(is_final), 0


def _ruling(
    settings: Settings, attempt: Attempt, run: Run, error: KktError, deadline: Deadline
) -> tuple[int, Setback | None]:
    goal, status = attempt.goal, run.outcome.status
    which = "reduced" if goal is Goal.REDUCED else "original"
    if goal is Goal.UNCHECKED:
        return status, None
    if run.setback:
        return FAILED_CHECK if status in (*SUCCESSES, Status.USER_STOP) else status, run.setback
    if status in SUCCESSES:
        return _checked(settings, goal, run, error, which)
    if status == Status.USER_STOP:
        return status, None
    if goal is Goal.LEAST_INFEASIBLE:
        return Status.INFEASIBLE, None
    if reached := (status in deadline.allowed and status) or deadline.out_of_time():
        return reached, None
    if _is_optimal_to_rounding(settings, error):
        return Status.ACCEPTABLE if error.meets(settings, acceptable=True) else status, None
    if status == Status.INVALID_OPTION:
        return status, None if run.is_plain else Setback(Cause.OUR_FAULT, "Ipopt refused an option")
    # Iterates that ran away until a number overflowed are a stall that ended sooner than the watch saw it.
    ran_away = status == Status.INVALID_NUMBER and deadline.iterations > 0
    cause = Cause.STALLED if ran_away and goal is Goal.REDUCED and attempt.stops_on_stall else Cause.FAILED
    return status, Setback(cause, f"the {which} solve failed: {describe(status)}")


def _checked(
    settings: Settings, goal: Goal, run: Run, error: KktError, which: str
) -> tuple[int, Setback | None]:
    """On the original, a feasible point keeps the success that Ipopt gave it: plain Ipopt is the floor."""
    status, is_reduced = run.outcome.status, goal is Goal.REDUCED
    margin, is_acceptable = 1.0 if is_reduced else SAME_PROBLEM_MARGIN, status == Status.ACCEPTABLE
    most = margin * settings.number("acceptable_constr_viol_tol" if is_acceptable else "constr_viol_tol")
    is_feasible = error.primal <= most and math.isfinite(error.scaled)
    if is_feasible and goal is Goal.FEASIBLE:
        return Status.DIVERGING, None
    if error.meets(settings, margin=1.0 if is_acceptable else margin):
        return Status.SOLVED, None
    if is_feasible and (status == Status.FEASIBLE_POINT or _is_optimal_to_rounding(settings, error)):
        return status, None
    if is_acceptable and error.meets(settings, acceptable=True, margin=margin):
        only = Setback(Cause.UNFINISHED, f"the {which} solve ended as only acceptable ({error})")
        return status, None if settings.loosens_acceptable else only
    cause = Cause.UNFINISHED if math.isfinite(error.scaled) else Cause.FAILED
    missed = Setback(cause, f"the {which} solution {FAILED_THE_CHECK} ({error})")
    if is_feasible and not is_reduced:
        return status, None if is_acceptable and settings.loosens_acceptable else missed
    # Ipopt's own detector drops dependent rows, also those that contradict the rest.
    if run.at and not is_reduced and settings.is_set("dependency_detector"):
        return Status.INFEASIBLE, None
    return FAILED_CHECK, run.doubt or missed


def _is_optimal_to_rounding(settings: Settings, error: KktError) -> bool:
    """Under a tolerance that no run can be sure to meet."""
    return error.scaled <= ROUNDING_ERROR and min(map(settings.number, TOLERANCES)) < ROUNDING_ERROR
