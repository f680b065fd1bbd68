"""A quick slice of examples/benchmarks/differential.py."""

import casadi
import pytest
from differential import FAULTS, SETTINGS, compare, through_casadi
from generated import fit

from presolve_tnlp.casadi import nlpsol


@pytest.mark.parametrize("seed", range(3, 17))
def test_nothing_is_wrong_lost_downgraded_or_remembered(seed):
    events = compare(
        seed, list(SETTINGS)[:3], **({"linear": True, "fallback": seed % 2 == 0} if seed % 3 else {})
    )[1]
    assert events["default", "plain solves"] == 1
    assert [key for key, count in events.items() if count and key[1] in (*FAULTS, "worse minimum")] == []


@pytest.mark.parametrize("setting", list(SETTINGS)[3:])
@pytest.mark.parametrize(
    ("seed", "options"), [(1, {}), (12, {}), (5, {"linear": True}), (16, {"linear": True})]
)
def test_the_habits_of_real_programs(seed, options, setting):
    events = compare(seed, [setting], 0, **options, fallback=setting == "fragile")[1]
    assert events[setting, "we solve"] == 1
    assert [
        event for (_, event), count in events.items() if count and event in (*FAULTS, "worse minimum")
    ] == []


@pytest.mark.parametrize("guess", [0.3, 12.0, 40.0])
def test_a_fit_from_its_data_finds_plain_ipopts_minimum(guess):
    nlp, inputs = fit(3, steps=150, guess=guess).finish()
    ours = through_casadi(nlpsol, nlp, {}, presolve={"fallback": False, "aggregation": "auto"})(inputs)
    assert ours.report.n_reduced < ours.report.n_original
    assert ours.objective == pytest.approx(through_casadi(casadi.nlpsol, nlp, {})(inputs).objective)
