"""The judge: the only place that says "success"."""

from dataclasses import dataclass, replace

from ..ipopt.one_run import Outcome
from ..ipopt.status import SUCCESSES, Status, describe
from ..model.kkt import UNMEASURABLE, KktError, kkt_error
from ..model.task import Task
from ..plan.setbacks import Cause, Setback
from .attempt import Goal, Run

FAILED_CHECK = Status.STEP_ERROR
# On the original problem Ipopt has applied the same test, but to slacks that it keeps to itself.
SAME_PROBLEM_MARGIN = 2.0


@dataclass(frozen=True)
class Verdict:
    """What the user gets if nothing else is tried. `setback` says why something else should be."""

    outcome: Outcome
    error: KktError
    setback: Setback | None = None
    invalid: str | None = None

    @property
    def status(self) -> int:
        return self.outcome.status


def judge(task: Task, goal: Goal, run: Run, users_limits: tuple[int, ...] = ()) -> Verdict:
    error = kkt_error(task, run.at, run.outcome.point) if run.at else UNMEASURABLE
    status, setback = _ruling(task, goal, run, error, users_limits)
    outcome = run.outcome
    if type(outcome.status) is not int or status != outcome.status:
        outcome = replace(outcome, status=int(status))
    return Verdict(outcome, error, setback, run.invalid)


def _ruling(
    task: Task, goal: Goal, run: Run, error: KktError, limits: tuple[int, ...]
) -> tuple[int, Setback | None]:
    status, settings, is_reduced = run.outcome.status, task.settings, goal is Goal.REDUCED
    which = "reduced" if is_reduced else "original"
    if run.setback:
        return FAILED_CHECK, run.setback
    if goal is Goal.SETTLED or status in (Status.USER_STOP, Status.INVALID_OPTION, *limits):
        return status, None
    if status not in SUCCESSES:
        return status, Setback(Cause.FAILED, f"the {which} solve failed: {describe(status)}")

    margin, is_acceptable = 1.0 if is_reduced else SAME_PROBLEM_MARGIN, status == Status.ACCEPTABLE
    is_feasible = error.primal <= margin * settings.number("acceptable_" * is_acceptable + "constr_viol_tol")
    is_convex = not (run.doubt and run.doubt.cause is Cause.NOT_CONVEX)
    if is_feasible and goal is Goal.FEASIBLE:
        return Status.DIVERGING, None
    if is_convex and error.meets(settings, margin=1.0 if is_acceptable else margin):
        return Status.SOLVED, None
    if is_convex and is_feasible and status == Status.FEASIBLE_POINT:
        return status, None
    if is_convex and is_acceptable and error.meets(settings, acceptable=True, margin=margin):
        return status, Setback(Cause.UNFINISHED, f"the {which} solve ended as only acceptable ({error})")
    # Ipopt's own detector drops dependent rows, also those that contradict the rest.
    if run.at and not is_feasible and not is_reduced and settings.is_set("dependency_detector"):
        return Status.INFEASIBLE, None
    message = f"the {which} solution failed the check on the original problem ({error})"
    return FAILED_CHECK, run.doubt or Setback(Cause.UNFINISHED if run.at else Cause.FAILED, message)
