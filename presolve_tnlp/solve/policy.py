"""Which attempt comes first, and which after a verdict. Both are pure functions.

There are two orders: original, reduced, plain; and reduced, plain. A verdict may add a more careful plan, or
a finish from its point. The rescue has the stages of a cold start, and a first plan that needed them is
followed by one.
"""

from dataclasses import replace

from ..plan.setbacks import Cause, Caution, Setback
from .attempt import Attempt, Goal
from .situation import Situation
from .thresholds import EARLY, MOST_REPLANS
from .verdict import Verdict, best

NOT_WORTH_IT = "No reduction was made: it would not pay on this problem. Pass linear=True to force it."


def first(situation: Situation) -> Attempt:
    attempt = _first_choice(situation)
    if attempt.goal is Goal.REDUCED and situation.initializes_first:
        return replace(attempt, initializes=True)
    return _watched_if_square(situation, attempt)


def _watched_if_square(situation: Situation, attempt: Attempt) -> Attempt:
    """While the stages are still to come."""
    if not (situation.may_initialize and situation.is_square):
        return attempt
    return replace(attempt, stops_on_stall=True, stops_if_cold=True, is_patient=situation.is_left_to_ipopt)


def _first_choice(situation: Situation) -> Attempt:
    """The user's own problem, unless there is a sure reason to reduce it."""
    if not situation.is_enabled:
        return Attempt(Goal.UNCHECKED)
    if not situation.has_rules:
        return Attempt(Goal.ORIGINAL, situation.obstacle)
    reduced = Attempt(Goal.REDUCED, stops_on_stall=situation.may_restart, gives_way=situation.has_fallback)
    if situation.names_all_rules or situation.is_tiny or situation.is_refused:
        return reduced
    if situation.saving_is_sure:
        # Each level of nonlinear definitions calls `constraints` once more at every point. Beside the
        # five callbacks of an exact Hessian, one such call is little.
        sparing = Caution(most_levels=1 if situation.has_hessian else 0)
        return reduced if situation.has_expressions else replace(reduced, caution=sparing)
    if situation.names_a_rule:
        return replace(reduced, only_named=True, stops_on_stall=situation.has_another_path)
    return Attempt(Goal.ORIGINAL, NOT_WORTH_IT, stops_on_stall=situation.has_another_path)


def after(situation: Situation, verdicts: list[Verdict]) -> Attempt | None:
    """The next attempt, or None if the best of the verdicts is the answer."""
    attempt, setback = verdicts[-1].attempt, verdicts[-1].setback
    if setback is None or attempt.goal is Goal.PLAIN:
        return None
    on_original = [verdict for verdict in verdicts if verdict.attempt.goal is Goal.ORIGINAL]
    has_ended = any(verdict.setback and verdict.setback.cause is not Cause.STALLED for verdict in on_original)

    if setback.cause is Cause.INFEASIBLE:
        return Attempt(Goal.LEAST_INFEASIBLE) if situation.wants_a_point and not has_ended else None
    if setback.cause is Cause.ENDLESS:
        return Attempt(Goal.FEASIBLE)
    # Where neither Ipopt's first steps nor the stages got anywhere, one more run is enough.
    is_hopeless = bool(on_original) and verdicts[-1].left_a_block and situation.has_fallback
    if setback.cause is Cause.NO_PLAN and not (has_ended or is_hopeless):
        may_stall = attempt.only_named and attempt.stops_on_stall and len(verdicts) == 1
        original = Attempt(Goal.ORIGINAL, setback.note() or None, stops_on_stall=may_stall)
        return _watched_if_square(situation, original) if _stages_are_due(situation, verdicts) else original
    if plan := _another_plan(situation, verdicts, setback):
        return plan
    if not situation.has_fallback:
        return None

    leader = best(verdicts)
    has_finished = any(verdict.attempt.goal is Goal.FINISH for verdict in verdicts)
    nearest = leader if leader.is_success else verdicts[-1]
    if (
        nearest.setback
        and nearest.setback.cause is Cause.UNFINISHED
        and not (has_finished or nearest.is_plain)
    ):
        return Attempt(Goal.FINISH, nearest.setback.message, start=nearest.outcome.point)
    if leader.status == 0 or any(verdict.is_plain for verdict in verdicts):
        return None
    reasons = (verdict.setback for verdict in reversed(verdicts) if verdict.setback)
    return Attempt(Goal.PLAIN, next(each.message for each in reasons if each.cause is not Cause.NO_PLAN))


def _stages_are_due(situation: Situation, verdicts: list[Verdict]) -> bool:
    """After a plan in which Newton's method alone left a block."""
    is_over = any(verdict.attempt.initializes or verdict.is_success for verdict in verdicts)
    return situation.may_initialize and not is_over and any(verdict.left_a_block for verdict in verdicts)


def _another_plan(situation: Situation, verdicts: list[Verdict], setback: Setback) -> Attempt | None:
    last, cause = verdicts[-1], setback.cause
    attempt = last.attempt
    # A first plan with only the named rules leaves the rescue all of its tries.
    plans = sum(verdict.attempt.goal is Goal.REDUCED for verdict in verdicts) - verdicts[0].attempt.only_named
    if not situation.has_rules or attempt.goal not in (Goal.ORIGINAL, Goal.REDUCED):
        return None
    may_stall = situation.may_restart and plans < MOST_REPLANS
    if cause in (Cause.STALLED, Cause.FAILED) and _stages_are_due(situation, verdicts):
        reason = setback.note(", so the blocks got the stages of a cold start")
        return Attempt(
            Goal.REDUCED,
            reason,
            caution=attempt.caution,
            is_rescue=True,
            stops_on_stall=may_stall,
            initializes=True,
        )
    if plans > MOST_REPLANS:
        return None
    if cause is Cause.MISLED and attempt.goal is Goal.REDUCED:
        caution = attempt.caution | setback.lesson
        reason = setback.note(", so the rules ran again more carefully")
        return replace(attempt, reason=reason, caution=caution, stops_on_stall=may_stall)
    if not plans:
        # Under L-BFGS an acceptable end is usual, and no sign of anything that the rules could mend.
        is_usual = cause is Cause.UNFINISHED and not situation.has_hessian
        if cause in (Cause.OUR_FAULT, Cause.NO_PLAN) or is_usual or last.status == 0:
            return None
        reason = setback.note(", so the rules ran after all")
        rescue = Attempt(Goal.REDUCED, reason, is_rescue=cause is not Cause.MISLED, stops_on_stall=may_stall)
        return replace(rescue, initializes=situation.may_initialize and not last.is_success)
    # If the next try stalls too, plain Ipopt must still have most of the user's limits.
    has_room = last.share_used * (1 + 1 / len(verdicts)) < EARLY or not situation.has_fallback
    if cause is Cause.STALLED and has_room:
        # On hard process models, which equations hold at every iterate decides whether a run converges.
        caution = attempt.caution | Caution(
            allowance=attempt.caution.allowance + attempt.steadies_multipliers
        )
        return replace(
            attempt, reason=None, caution=caution, stops_on_stall=may_stall, steadies_multipliers=True
        )
    return None
