"""Which attempt comes first, and which after a verdict. Both are pure functions.

There are two orders: original, reduced, plain; and reduced, plain. A verdict may add a more careful plan, or
a finish from its point. The rescue has the stages of a cold start, and a first plan that needed them is
followed by one.
"""

from dataclasses import dataclass, replace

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
    so_far = _Story(situation, verdicts, attempt, setback)
    if setback.cause is Cause.INFEASIBLE:
        return (
            Attempt(Goal.LEAST_INFEASIBLE)
            if situation.wants_a_point and not so_far.original_has_ended
            else None
        )
    if setback.cause is Cause.ENDLESS:
        return Attempt(Goal.FEASIBLE)
    steps = [_original_instead]
    if situation.has_rules and attempt.goal in (Goal.ORIGINAL, Goal.REDUCED):
        steps += [_stages, _more_careful_plan, _rescue, _restart]
    if situation.has_fallback:
        steps += [_finish, _plain]
    return next(filter(None, (step(so_far) for step in steps)), None)


@dataclass(frozen=True)
class _Story:
    """The call so far. `attempt` and `setback` are the latest verdict's."""

    situation: Situation
    verdicts: list[Verdict]
    attempt: Attempt
    setback: Setback

    def on(self, goal: Goal) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.attempt.goal is goal]

    @property
    def original_has_ended(self) -> bool:
        return any(
            each.setback and each.setback.cause is not Cause.STALLED for each in self.on(Goal.ORIGINAL)
        )

    @property
    def plans(self) -> int:
        """A first one with only the named rules leaves the rescue all of its tries."""
        return len(self.on(Goal.REDUCED)) - self.verdicts[0].attempt.only_named

    @property
    def next_plan_may_stall(self) -> bool:
        return self.situation.may_restart and self.plans < MOST_REPLANS

    @property
    def stages_are_due(self) -> bool:
        """After a plan in which Newton's method alone left a block."""
        is_over = any(each.attempt.initializes or each.is_success for each in self.verdicts)
        return (
            self.situation.may_initialize and not is_over and any(each.left_a_block for each in self.verdicts)
        )


def _original_instead(story: _Story) -> Attempt | None:
    """Of a plan that came to nothing."""
    if story.setback.cause is not Cause.NO_PLAN or story.original_has_ended:
        return None
    # Where neither Ipopt's first steps nor the stages got anywhere, one more run is enough.
    if story.on(Goal.ORIGINAL) and story.verdicts[-1].left_a_block and story.situation.has_fallback:
        return None
    may_stall = story.attempt.only_named and story.attempt.stops_on_stall and len(story.verdicts) == 1
    original = Attempt(Goal.ORIGINAL, story.setback.note() or None, stops_on_stall=may_stall)
    return _watched_if_square(story.situation, original) if story.stages_are_due else original


def _stages(story: _Story) -> Attempt | None:
    if story.setback.cause not in (Cause.STALLED, Cause.FAILED) or not story.stages_are_due:
        return None
    reason = story.setback.note(", so the blocks got the stages of a cold start")
    plan = Attempt(Goal.REDUCED, reason, caution=story.attempt.caution, is_rescue=True, initializes=True)
    return replace(plan, stops_on_stall=story.next_plan_may_stall)


def _more_careful_plan(story: _Story) -> Attempt | None:
    attempt, setback = story.attempt, story.setback
    if setback.cause is not Cause.MISLED or attempt.goal is not Goal.REDUCED or story.plans > MOST_REPLANS:
        return None
    reason, caution = (
        setback.note(", so the rules ran again more carefully"),
        attempt.caution | setback.lesson,
    )
    return replace(attempt, reason=reason, caution=caution, stops_on_stall=story.next_plan_may_stall)


def _rescue(story: _Story) -> Attempt | None:
    """The first plan with all rules."""
    situation, cause, last = story.situation, story.setback.cause, story.verdicts[-1]
    # Under L-BFGS an acceptable end is usual, and no sign of anything that the rules could mend.
    is_usual = cause is Cause.UNFINISHED and not situation.has_hessian
    if story.plans or cause in (Cause.OUR_FAULT, Cause.NO_PLAN) or is_usual or last.status == 0:
        return None
    return Attempt(
        Goal.REDUCED,
        story.setback.note(", so the rules ran after all"),
        is_rescue=cause is not Cause.MISLED,
        stops_on_stall=story.next_plan_may_stall,
        initializes=situation.may_initialize and not last.is_success,
    )


def _restart(story: _Story) -> Attempt | None:
    """On hard process models, which equations hold at every iterate decides whether a run converges."""
    attempt, verdicts = story.attempt, story.verdicts
    # If the next try stalls too, plain Ipopt must still have most of the user's limits.
    has_room = verdicts[-1].share_used * (1 + 1 / len(verdicts)) < EARLY or not story.situation.has_fallback
    if story.setback.cause is not Cause.STALLED or not has_room or story.plans > MOST_REPLANS:
        return None
    caution = attempt.caution | Caution(allowance=attempt.caution.allowance + attempt.steadies_multipliers)
    steadied = replace(attempt, reason=None, caution=caution, steadies_multipliers=True)
    return replace(steadied, stops_on_stall=story.next_plan_may_stall)


def _finish(story: _Story) -> Attempt | None:
    leader = best(story.verdicts)
    nearest = leader if leader.is_success else story.verdicts[-1]
    if not nearest.setback or nearest.setback.cause is not Cause.UNFINISHED:
        return None
    is_done = nearest.is_plain or story.on(Goal.FINISH)
    return None if is_done else Attempt(Goal.FINISH, nearest.setback.message, start=nearest.outcome.point)


def _plain(story: _Story) -> Attempt | None:
    if best(story.verdicts).status == 0 or any(verdict.is_plain for verdict in story.verdicts):
        return None
    setbacks = (verdict.setback for verdict in reversed(story.verdicts) if verdict.setback)
    return Attempt(Goal.PLAIN, next(each.message for each in setbacks if each.cause is not Cause.NO_PLAN))
