"""A look inside a wrapped problem."""

import json
import re

import matplotlib.image
import pytest
from distillation import Distillation
from planted import planted_lp
from support import INF, Nlp, Variant, densified, eq, ge, wrap


@pytest.fixture(scope="module")
def analysis():
    def build(a, b, c, fixed, u, v, w, s, t):
        rows = [
            eq(a, 1),
            eq(2 * a, 2),
            eq(b + c, 3),
            eq(b * c - fixed, 0),
            eq(v - u**2),
            eq(w - u - v**2),
            eq(s**2 + t**3, 2),
        ]
        return u**2 + w**2 + s**2 + t**2, rows

    lb, ub = [-INF] * 3 + [2, -INF, -INF, 0.1, -INF, -INF], [INF] * 3 + [2] + [INF] * 5
    problem = densified(Nlp(9, build, lb, ub, [0, 0.8, 2.5, 2, 1, 1, 1, 1, 1]))
    names = {
        "variable_names": ["a", "b", "c", "fixed", "u", "v", "w", "s", "t"],
        "constraint_names": list("ABCDEFG"),
    }
    return wrap(Variant(problem, **names), keep_variables=[8]).analyze()


def test_the_structure_by_name(analysis):
    assert analysis.degrees_of_freedom == 1
    assert analysis.overdetermined == {"rows": ["A", "B"], "variables": ["a"]}
    assert analysis.underdetermined == {"rows": ["E", "F", "G"], "variables": ["u", "v", "w", "s", "t"]}
    assert analysis.block_sizes == {2: 1}
    assert [{entry["row"], *entry["depends_on"]} for entry in analysis.dependent_rows] == [{"A", "B"}]
    assert analysis.strategies["ld1"]["variables"] == 7 > analysis.strategies["lm"]["variables"]
    assert json.loads(json.dumps(analysis.to_dict()))["report"]["n_reduced"] == 4


@pytest.mark.parametrize(
    ("variable", "reason"),
    [
        ("b", "the equalities determine it.*Its value is 1"),
        ("fixed", "bounds leave it one value"),
        ("v", "removed by aggregation: E defines it"),
        ("w", "its bounds would become a row"),
        ("s", "no remaining equality has a constant coefficient"),
        (8, "t stays: it is in keep_variables"),
    ],
)
def test_why(analysis, variable, reason):
    assert re.search(reason, analysis.why(variable))


def test_a_misspelt_name(analysis):
    with pytest.raises(ValueError, match="did you mean 'fixed'"):
        analysis.why("fixd")


@pytest.mark.parametrize("seed", range(6))
def test_every_rule_can_explain_itself(seed):
    problem, _ = planted_lp(seed)
    analysis = wrap(problem).analyze()
    assert sum(" stays" in analysis.why(column) for column in range(problem.n)) == analysis.report.n_reduced


def test_a_large_plot_shows_both_colours(tmp_path):
    wrap(Distillation(steps=30)).analyze().plot(tmp_path / "plot.png")
    red, _, blue, _ = matplotlib.image.imread(tmp_path / "plot.png")[:700].reshape(-1, 4).T
    assert (red - blue > 0.5).sum() > 500 and (blue - red > 0.4).sum() > 500


def test_faults_come_first_and_a_healthy_model_has_none(analysis):
    assert str(analysis).startswith("overdetermined: 2 rows in 1 variable.")
    healthy = wrap(Distillation(steps=4, trays=6)).analyze()
    assert str(healthy).startswith("no fault found") and "underdetermined" not in str(healthy)
    assert healthy.underdetermined["rows"] and healthy.undecided == {"rows": [], "variables": []}


def test_freedom_that_the_objective_does_not_reach_is_named():
    def build(u, x, feed, top, bottom, unused):
        return x**2, [eq(x - u**2), eq(feed, 1), eq(feed - top - bottom)]

    found = wrap(Nlp(6, build)).analyze()
    assert found.undecided == {"rows": ["g[2]"], "variables": ["x[3]", "x[4]", "x[5]"]}
    assert "not unique: 1 row in 3 variables." in str(found) and "underdetermined" not in str(found)
    simulation = wrap(Nlp(6, lambda *x: (0, build(*x)[1]))).analyze()
    assert str(simulation).startswith("underdetermined: 2 rows in 5 variables.")


def test_the_start_is_evaluated():
    problem = Nlp(2, lambda x, y: (x * y, [eq(x + y, 4), eq(x - y, 9), ge(x, 0)]), ub=[9, 0], x0=[1, 5])
    found = wrap(problem).analyze()
    assert found.start["violations"] == pytest.approx({"g[1]": 7.99, "g[0]": 3.01})
    assert found.start["outside_bounds"] == ["x[1]"] and "most of all g[1] by 7.99" in str(found)
