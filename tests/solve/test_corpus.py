"""Real models. These skip unless PRESOLVE_TNLP_CORPUS names their folder."""

import pytest
from support import sizes, solve_checked, wrap

# Variables eliminated in Table 3 of Naik et al.
TABLE_3 = {
    "dist": {"ld1": 68, "ecd2": 968, "ld2": 1300, "d2": 10900, "lm": 20468},
    "mb": {"ld1": 90, "ecd2": 93, "ld2": 278, "d2": 379, "lm": 703},
    "pipe": {"ld1": 1921, "ecd2": 5012, "ld2": 7041, "d2": 7633, "lm": 11169},
    "opf4917": {"ld1": 2380, "ecd2": 5458, "ld2": 5782, "d2": 10699, "lm": 50953},
}


@pytest.mark.parametrize("name", ["tutorial_flow_density", "tutorial_flow_density_perturbed"])
def test_the_tutorial_models_need_no_iteration(corpus, name, engine):
    assert solve_checked(corpus(f"auxiliary/{name}"), engine=engine)["presolve"].iterations == 0


def test_gaslib11_with_blocks_alone(corpus, engine):
    info = solve_checked(corpus("gas/gaslib11_steady"), aggregation="none", linear=False, engine=engine)
    assert sizes(info) == (140, 136) and info["obj_val"] == pytest.approx(0.0328556, abs=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        "auxiliary/auxiliary_gate",
        "gas/gaslib11_steady",
        "gas/gaslib11_dynamic",
        "gas/gaslib40_steady",
        "paper/mb",
        "paper/dist",
        "paper/pipe",
        "paper/opf118",
    ],
)
def test_the_reference_optimum(corpus, reference, name, engine):
    info = solve_checked(corpus(name), {"mumps_pivtol": 1e-2} if "pipe" in name else {}, engine=engine)
    assert info["obj_val"] == pytest.approx(reference[name], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("aggregation", ["ld1", "ecd2", "ld2", "d2", "gr", "lm"])
@pytest.mark.parametrize("name", ["paper/mb", "paper/opf118"])
def test_named_strategies_reach_it_too(corpus, reference, name, aggregation):
    info = solve_checked(corpus(name), auxiliary=False, aggregation=aggregation)
    assert info["obj_val"] == pytest.approx(reference[name], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "aggregation"), [(name, key) for name, row in TABLE_3.items() for key in row]
)
def test_strategies_eliminate_as_much_as_published(corpus, name, aggregation):
    model = corpus(f"paper/{name}")
    report = wrap(model, auxiliary=False, linear=False, aggregation=aggregation).presolve(model.x0).report
    assert model.n - report.n_reduced >= 0.95 * TABLE_3[name][aggregation]


def test_names_come_from_the_files_beside_the_model(corpus):
    model = corpus("paper/mb")
    assert (len(set(model.variable_names)), len(set(model.constraint_names))) == (870, 869)
    assert corpus("gas/gaslib11_steady").variable_names is None
