"""Which attempt comes first and which after each verdict, as a table, and no story without an end."""

from dataclasses import fields

import numpy as np
import pytest

from presolve_tnlp.ipopt.one_run import Outcome
from presolve_tnlp.model.point import Point
from presolve_tnlp.plan.setbacks import Cause, Setback
from presolve_tnlp.solve.attempt import Goal
from presolve_tnlp.solve.policy import after, first
from presolve_tnlp.solve.situation import Situation
from presolve_tnlp.solve.verdict import Verdict, best

ENDS = {
    "solved": (0, None),
    "limit": (-1, None),
    "stop": (5, None),
    "acceptable": (1, Cause.UNFINISHED),
    "missed": (-3, Cause.UNFINISHED),
    "failed": (-2, Cause.FAILED),
    "infeasible": (2, Cause.FAILED),
    "stalled": (-3, Cause.STALLED),
    "fault": (-199, Cause.OUR_FAULT),
    "misled": (-3, Cause.MISLED),
    "nothing": (-3, Cause.NO_PLAN),
    "proof": (2, Cause.INFEASIBLE),
    "ray": (-3, Cause.ENDLESS),
    # Newton's method, or the stages, left a block of the plan.
    "nothing+block": (-3, Cause.NO_PLAN),
    "failed+block": (-2, Cause.FAILED),
}
TINY = {"is_tiny": True}

# The situation, each attempt with its end, and the status that the user gets.
STORIES = [
    ({}, "original:solved", 0),
    ({}, "original:limit", -1),
    ({}, "original:stop", 5),
    ({}, "original:failed reduced:solved", 0),
    ({}, "original:failed reduced:proof", 2),
    ({}, "original:failed reduced:nothing plain:solved", 0),
    ({}, "original:failed reduced:failed plain:failed", -2),
    ({}, "original:infeasible reduced:limit", 2),
    ({}, "original:stalled reduced:nothing original:solved", 0),
    ({}, "original:stalled reduced:stalled reduced:stalled reduced:failed plain:solved", 0),
    ({}, "original:acceptable reduced:solved", 0),
    ({}, "original:acceptable reduced:limit", 1),
    ({}, "original:acceptable reduced:failed finish:failed plain:failed", 1),
    ({}, "original:fault plain:solved", 0),
    ({}, "original:misled reduced:solved", 0),
    ({"has_hessian": False}, "original:acceptable finish:solved", 0),
    ({"has_fallback": False}, "original:failed reduced:failed", -2),
    ({"has_rules": False}, "original:failed plain:solved", 0),
    ({"is_enabled": False}, "unchecked:limit", -1),
    ({"is_refused": True}, "reduced:solved", 0),
    ({"saving_is_sure": True}, "reduced:failed plain:solved", 0),
    ({"names_all_rules": True, "may_restart": False}, "reduced:failed plain:limit", -1),
    ({"names_a_rule": True}, "reduced:nothing original:failed reduced:solved", 0),
    (TINY, "reduced:nothing original:solved", 0),
    (TINY, "reduced:nothing original:failed plain:failed", -2),
    (TINY, "reduced:missed finish:solved", 0),
    (TINY, "reduced:missed finish:failed plain:solved", 0),
    (TINY, "reduced:acceptable finish:limit", 1),
    (TINY, "reduced:misled reduced:misled reduced:misled plain:solved", 0),
    (TINY, "reduced:fault plain:solved", 0),
    (TINY, "reduced:proof", 2),
    (TINY, "reduced:ray feasible:limit", -1),
    (TINY | {"wants_a_point": True}, "reduced:proof least_infeasible:limit", 2),
    (TINY | {"has_fallback": False}, "reduced:missed", -3),
]


def verdict_on(attempt, end):
    status, cause = ENDS[end]
    outcome = Outcome(status, Point.primal(np.zeros(1), 0), 0.0, np.zeros(0))
    return Verdict(
        attempt,
        outcome,
        setback=cause and Setback(cause, end),
        is_plain=attempt.goal is Goal.PLAIN,
        left_a_block=end.endswith("+block"),
    )


@pytest.mark.parametrize(("facts", "story", "status"), STORIES, ids=str)
def test_the_order_of_attempts(facts, story, status):
    situation, verdicts = Situation(**facts), []
    attempt = first(situation)
    for goal, end in (step.split(":") for step in story.split()):
        assert attempt.goal.name.lower() == goal
        verdicts.append(verdict_on(attempt, end))
        attempt = after(situation, verdicts)
    assert attempt is None and best(verdicts).status == status


SQUARE = {"is_square": True}
# "?" marks a run that stops at the signs of a cold start, and "!" a plan with the stages.
COLD_STORIES = [
    (SQUARE, "original?:solved"),
    (SQUARE, "original?:stalled reduced!:solved"),
    (SQUARE, "original?:stalled reduced!:nothing+block plain:failed"),
    (SQUARE, "original?:stalled reduced!:stalled reduced!:failed+block plain:solved"),
    (SQUARE, "original?:stalled reduced!:missed finish:solved"),
    (SQUARE, "original?:acceptable reduced:solved"),
    (SQUARE | {"has_fallback": False}, "original?:stalled reduced!:nothing+block original:failed"),
    (SQUARE | {"may_initialize": False}, "original:failed reduced:failed+block plain:failed"),
    (SQUARE | {"initializes_first": True, "names_a_rule": True}, "reduced!:solved"),
    (SQUARE | TINY, "reduced?:nothing+block original?:stalled reduced!:solved"),
    (SQUARE | TINY, "reduced?:nothing original:failed plain:failed"),
    ({}, "original:failed reduced!:solved"),
    (TINY, "reduced:failed+block reduced!:failed+block plain:failed"),
]


@pytest.mark.parametrize(("facts", "story"), COLD_STORIES, ids=str)
def test_where_the_stages_come(facts, story):
    situation, verdicts = Situation(**facts), []
    attempt = first(situation)
    for name, end in (step.split(":") for step in story.split()):
        assert attempt.goal.name.lower() + "?" * attempt.stops_if_cold + "!" * attempt.initializes == name
        verdicts.append(verdict_on(attempt, end))
        attempt = after(situation, verdicts)
    assert attempt is None


def possible_ends(attempt):
    """Only a plan gives a proof, and only a watched run stalls."""
    ends = [
        "solved",
        "limit",
        "acceptable",
        "missed",
        "failed",
        "fault",
        *["stalled"] * attempt.stops_on_stall,
    ]
    own = {
        Goal.REDUCED: ["misled", "nothing", "nothing+block", "failed+block", "proof", "ray"],
        Goal.ORIGINAL: ["misled"],
    }
    return ["limit"] if attempt.goal is Goal.UNCHECKED else ends + own.get(attempt.goal, [])


def stories(situation, attempt, earlier=()):
    assert len(earlier) < 9
    for end in possible_ends(attempt):
        verdicts = [*earlier, verdict_on(attempt, end)]
        following = after(situation, verdicts)
        yield from stories(situation, following, verdicts) if following else [verdicts]


SWITCHES = {field.name: not field.default for field in fields(Situation) if isinstance(field.default, bool)}


@pytest.mark.parametrize("besides", ["has_another_path", "is_tiny"])
@pytest.mark.parametrize("flipped", SWITCHES)
def test_every_story_is_short_and_a_failure_is_plain_ipopts_too(flipped, besides):
    situation = Situation(**{flipped: SWITCHES[flipped], besides: True})
    for verdicts in stories(situation, first(situation)):
        goals, last = [verdict.attempt.goal for verdict in verdicts], verdicts[-1]
        has_stages = any(verdict.attempt.initializes for verdict in verdicts)
        assert goals.count(Goal.REDUCED) <= 4 + has_stages and goals.count(Goal.FINISH) <= 1
        assert (Goal.PLAIN in goals or Goal.FINISH in goals) <= situation.has_fallback
        is_final = not last.setback or last.setback.cause is Cause.INFEASIBLE
        assert is_final or best(verdicts).status == 0 or goals[-1] is Goal.PLAIN or not situation.has_fallback
        assert best(verdicts).is_success == any(verdict.is_success for verdict in verdicts)
