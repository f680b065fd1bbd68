"""Each row and column rule alone, and all together."""

import casadi
import numpy as np
import pytest
from planted import Lp, planted_lp
from support import (
    INF,
    Nlp,
    Variant,
    assert_kkt,
    eq,
    ge,
    le,
    sizes,
    solve,
    solve_by_simplex,
    solve_checked,
    wrap,
)

from presolve_tnlp.plan.registry import LINEAR_RULES

NOTHING_ELSE = {"linear": False, "auxiliary": False, "aggregation": "none"}
KINDS = [{}, {"degenerate": True}, {"badly_scaled": True}, {"curved": True}]


def only(*names):
    return NOTHING_ELSE | {"rules": dict.fromkeys(names, True)}


def assert_planted_optimum(seed, kind, **options):
    problem, optimum = planted_lp(seed, **kind)
    info = solve(problem, **options)
    assert info["status"] in (0, 1), info["presolve"]
    assert_kkt(problem, info, 1e-5)
    assert info["obj_val"] == pytest.approx(optimum, abs=1e-3, rel=1e-5)
    return info["presolve"]


def assert_exact_round_trip(seed, kind, **options):
    """HiGHS solves the reduced problem, since Ipopt stumbles over the degeneracy that one rule leaves."""
    problem, optimum = planted_lp(seed, **kind)
    reduction = wrap(problem, **options).presolve(problem.x0)
    assert reduction.report.infeasibility is None and reduction.report.unboundedness is None
    info = reduction.postsolve(*solve_by_simplex(reduction.problem))[1]
    assert_kkt(problem, info, 1e-7)
    assert info["obj_val"] == pytest.approx(optimum, abs=1e-6)
    return reduction.report


@pytest.mark.parametrize("rule", sorted(set(LINEAR_RULES) - {"surplus_rows", "implied_bounds"}))
def test_each_rule_alone_keeps_the_planted_optimum(rule, monkeypatch):
    monkeypatch.setattr("presolve_tnlp.presolve.rules.columns.split_dense.PIECE", 3)
    # Equalities made from inequalities change no size, so this rule needs company to show.
    names = [rule, "dominated_columns"] if rule == "shadow_prices" else [rule]
    reports = [assert_exact_round_trip(seed, kind, **only(*names)) for seed in range(8) for kind in KINDS[:3]]
    assert any(
        (report.n_reduced, report.m_reduced) != (22, 22) or report.rules[rule].nonzeros for report in reports
    )


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
@pytest.mark.parametrize("seed", range(100, 115))
def test_any_choice_of_rules_keeps_the_planted_optimum(seed, kind):
    switches = np.random.default_rng(seed).random(len(LINEAR_RULES)) < 0.7
    assert_exact_round_trip(seed, kind, rules=dict(zip(LINEAR_RULES, switches, strict=True)))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(10, 35))
def test_all_rules_together_keep_the_planted_optimum(seed, kind):
    extras = {"sparsify": True, "split_dense_columns": True} if seed % 3 == 0 else {}
    assert assert_planted_optimum(seed, kind, rules=extras).n_reduced < 22


@pytest.mark.parametrize("seed", range(40, 50))
def test_kept_indices_and_named_strategies_mix_with_the_rules(seed):
    kept = {"keep_variables": [seed % 22, 5], "keep_constraints": [seed % 11 + 11]}
    report = assert_exact_round_trip(seed, {}, aggregation=["lm", "gr", "d2"][seed % 3], **kept)
    assert report.n_reduced >= 1 and report.m_reduced >= 1


@pytest.mark.parametrize("seed", range(50, 56))
def test_maximising_reverses_the_column_rules(seed):
    problem, optimum = planted_lp(seed)
    problem.cost = -problem.cost
    info = solve(problem, {"obj_scaling_factor": -1.0})
    assert info["status"] == 0 and info["obj_val"] == pytest.approx(-optimum, abs=1e-4)
    assert_kkt(problem, info, sense=-1)


# rules: (problem, sizes that remain)
SMALL = {
    "free_rows": (Nlp(2, lambda x, y: ((x - 1) ** 2 + y**2, [(-INF, x * y, INF)])), (2, 0)),
    "forcing_rows": (Lp([-1, -2, 1], [[1, 1, 0], [1, 0, 1]], [-INF, 1], [0, INF], 0, 5), (1, 1)),
    "redundant_rows": (Lp([-1, -2], [[1, 1], [1, 2]], -INF, [10, 4], 0, 5), (2, 1)),
    "duplicate_rows": (Lp([-1, -2], [[1, 1], [-2, -2]], [-INF, -6], [4, 0], 0, 5), (2, 1)),
    "bound_tightening": (Lp([-1, 0, -1], [[1, 1, 0], [0, -1, 1]], -INF, [2, -2], [0, -INF, 0], INF), (0, 0)),
    "dependent_rows": (
        Lp([1, 2, 1], [[1, 0, 1], [0, 1, 1], [1, -1, 0]], [2, 3, -1], [2, 3, -1], 0, 9),
        (3, 2),
    ),
    "empty_columns": (Lp([1, -1, 0, 1], [[0, 0, 0, 1]], 1, INF, -2, 3), (1, 1)),
    "singleton_columns": (
        Lp([-1, -1, 2], [[1, 1, -1], [1, -1, 0]], [-INF, 0], 1, [0, 0, -9], [1, 1, INF]),
        (1, 0),
    ),
    "implied_free_columns": (Lp([1, 1, -3], [[1, 1, -1], [1, 0, 1]], [0, 0], [0, 3], 0, [2, 2, 9]), (2, 1)),
    "dominated_columns": (Lp([1, -1, 0], [[1, 1, 1], [0, 1, 0]], -INF, 4, 0, INF), (1, 2)),
    "dominated_columns shadow_prices": (Lp([1, 3, -1], [[1, 1, -1]], 2, 2, 0, [INF, INF, 0.5]), (1, 1)),
    "duplicate_columns": (Lp([1, -1, 1], [[1, -1, 1], [2, -2, -1]], [-3, -6], INF, 0, INF), (2, 2)),
}


@pytest.mark.parametrize("rules", SMALL)
def test_a_small_case_for_each_rule(rules, engine):
    problem, remaining = SMALL[rules]
    info = solve_checked(problem, engine=engine, **only(*rules.split()))
    assert sizes(info) == remaining
    # Plain Ipopt with an older MUMPS goes wrong on dependent rows.
    best = solve_by_simplex(problem)[0] if isinstance(problem, Lp) else solve(problem, enabled=False)["x"]
    assert info["obj_val"] == pytest.approx(problem.objective(best), abs=1e-6)


def test_a_switch_turns_one_rule_off():
    problem = SMALL["free_rows"][0]
    assert sizes(solve(problem)) == (2, 0) and sizes(solve(problem, rules={"free_rows": False})) == (2, 1)
    with pytest.raises(ValueError, match="unknown rule 'free_row'"):
        wrap(problem, rules={"free_row": False})


def test_a_singleton_rows_multiplier_stays_on_the_row():
    info = solve_checked(Nlp(2, lambda x, y: ((x - 3) ** 2 + y**2, [ge(-2 * x, -2)])))
    assert sizes(info) == (2, 0) and info["mult_g"] == pytest.approx([-2]) and not info["mult_x_U"].any()


def test_an_epigraph_variable_goes():
    info = solve_checked(Nlp(2, lambda x, t: (t, [le((x - 2) ** 2 - t, -1)])))
    assert sizes(info) == (1, 0) and [*info["x"], *info["mult_g"]] == pytest.approx([2, 1, 1])


def test_column_rules_leave_nonlinear_variables_alone():
    problem = Nlp(2, lambda x, y: (x + y, [le((x - 3) ** 2, 1)]), [0, 0], [9, 9])
    info = solve_checked(problem)
    assert sizes(info) == (1, 1) and info["x"] == pytest.approx([2, 0], abs=1e-6)


def test_a_cost_that_bends_beyond_the_probes_is_noticed():
    problem = Nlp(1, lambda x: (-x + casadi.fmax(x - 500, 0) ** 2, []), [0], [1000])
    info = solve_checked(problem)
    assert info["x"] == pytest.approx([500.5]) and "the objective" in info["presolve"].notes[0]


def test_merged_variables_stay_inside_their_bounds_in_every_callback():
    base = Nlp(3, lambda p, q, x: ((x + 4) ** 2, [le(x**2 + p - q, 9), ge(x**3 - p + q, -50)]), [0, 0, -INF])

    def constraints(x):
        assert min(x[:2]) >= -1.001e-8
        return base.constraints(x)

    assert sizes(solve_checked(Variant(base, constraints=constraints))) == (2, 2)


def test_relaxed_bounds_cannot_add_up_past_a_dropped_row():
    info = solve_checked(
        Lp(np.ones(300), [np.ones(300)], 0, INF, 0, 1, np.ones(300)), symmetry=False, **only("redundant_rows")
    )
    assert sizes(info) == (300, 0) and info["g"][0] >= -1.001e-8


def test_sparsifying_and_splitting_change_only_the_matrix():
    rows = 120
    matrix = np.hstack([np.ones((rows, 1)), np.eye(rows), np.ones((rows, 1))])
    matrix = np.vstack([matrix, np.eye(1, rows + 2) + np.eye(1, rows + 2, rows + 1)])
    targets = np.linspace(0, 1, rows + 1)
    problem = Lp(np.zeros(rows + 2), matrix, targets, targets, -INF, INF, np.ones(rows + 2))
    plain = solve(problem, enabled=False)
    sparser, split = (solve_checked(problem, **only(rule)) for rule in ("sparsify", "split_dense_columns"))
    assert sparser["presolve"].jacobian_nonzeros_reduced == rows + 2
    assert sizes(split) == (rows + 2 + 4, rows + 1 + 4)
    for info in (sparser, split):
        assert info["mult_g"] == pytest.approx(plain["mult_g"], abs=1e-7)


def test_consistent_nonlinear_surplus_rows_go(engine):
    problem = Nlp(
        2, lambda x, y: (x + y, [eq(x**2, 4), eq(x**3, 8), eq(x * y, 6), eq(y**2 + x, 11)]), x0=[1, 1]
    )
    for options in ({}, {"auxiliary": False}):
        assert solve_checked(problem, engine=engine, **options)["x"] == pytest.approx([2, 3])


def test_a_surplus_row_helps_where_the_matched_rows_are_singular():
    rows = lambda x, y: [eq(x * y, 2), eq(2 * x * y, 4), eq(x**2 - y**2, -3)]  # noqa: E731
    assert solve_checked(Nlp(2, lambda x, y: (x, rows(x, y)), x0=[1.5, 1.5]))["x"] == pytest.approx([1, 2])


def test_a_nonlinear_row_that_is_the_sum_of_two_others_goes():
    def build(x, y, z, w):
        first, second = x**2 + y * z - 2, casadi.exp(w) * y + z**2 - 3
        return (x - 1) ** 2 + (y - 1) ** 2 + (z - 1) ** 2 + w**2, [
            eq(first),
            eq(second),
            eq(first - 2 * second),
        ]

    assert sizes(solve_checked(Nlp(4, build, x0=[1, 1, 1, 1]))) == (4, 2)


def test_the_rank_deficiency_that_remains_is_reported():
    problem = Nlp(3, lambda x, y, z: (x**2 + z**2, [eq(x + y, 1), eq(2 * x + 2 * y, 2), eq(z, 1)]))
    report = solve(problem, diagnostics=True, **NOTHING_ELSE)["presolve"]
    assert (report.structural_deficiency, report.numerical_deficiency) == (0, 1) and "rank deficiency" in str(
        report
    )
    assert solve(problem, diagnostics=True)["presolve"].numerical_deficiency == 0
