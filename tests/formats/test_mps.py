"""The MPS reader, and the Netlib problems of the corpus."""

import gzip
import statistics

import pytest
from support import assert_kkt, is_infeasible_alone, solve, solve_checked, wrap

from presolve_tnlp import read_model

FIXED = """\
NAME          SMALL
ROWS
 N  COST
 L  CAP 1
 E  MIX
COLUMNS
    X 1       COST               -1.   CAP 1               1.
    X 1       MIX                 1.
    Y         COST               -2.   CAP 1               1.
    Y         MIX                -1.
RHS
    RHS       CAP 1               4.   COST              -10.
RANGES
    RNG       MIX                -1.
BOUNDS
 UP BND       Y                   9.
ENDATA
"""
FREE = """\
NAME qp
OBJSENSE
 MAX
ROWS
 N goal
 L a_rather_long_name
COLUMNS
 x goal 4 a_rather_long_name 1
 y goal 1 a_rather_long_name 1
RHS
 rhs a_rather_long_name 1
QUADOBJ
 x x -2
 x y 1
 y y -2
ENDATA
"""


def test_fixed_format_with_spaces_in_names_a_range_and_a_constant(tmp_path):
    (tmp_path / "small.MPS.gz").write_bytes(gzip.compress(FIXED.replace("\n", "\r\n").encode()))
    model = read_model(tmp_path / "small.MPS.gz")
    assert (model.variable_names, model.constraint_names) == (["X 1", "Y"], ["CAP 1", "MIX"])
    info = solve_checked(model)
    assert [*info["x"], info["obj_val"]] == pytest.approx([1.5, 2.5, 3.5], abs=1e-6)


def test_free_format_with_a_maximised_quadratic(tmp_path):
    (tmp_path / "qp.mps").write_text(FREE)
    info = solve(read_model(tmp_path / "qp.mps"))
    assert [*info["x"], info["obj_val"]] == pytest.approx([1, 0, 3], abs=1e-3)


@pytest.mark.parametrize("text", [FIXED[:200], "ENDATA\n", FIXED.replace(" L  CAP", " Q  CAP")])
def test_a_broken_file_is_refused_by_name(text, tmp_path):
    (tmp_path / "broken.mps").write_text(text)
    with pytest.raises(ValueError, match=r"broken\.mps"):
        read_model(tmp_path / "broken.mps")


def test_netlib_shrinks_and_none_is_called_infeasible(corpus_folder):
    shares = []
    for path in sorted(corpus_folder.glob("netlib/*")):
        model = read_model(path)
        report = wrap(model).presolve(model.x0).report
        assert report.infeasibility is None and report.unboundedness is None, path.name
        shares.append((report.n_reduced + report.m_reduced) / (model.n + model.m))
    assert len(shares) >= 93 and statistics.mean(shares) <= 0.72


@pytest.mark.parametrize(
    "name",
    ["afiro", "bandm", "beaconfd", "bore3d", "brandy", "capri", "e226", "finnis", "forplan", "ganges",
     "recipe", "scorpion", "scrs8", "seba", "ship04s", "sierra", "stair", "standgub", "tuff", "vtp-base"],
)  # fmt: skip
def test_netlib_optima_with_valid_multipliers(corpus, reference, name):
    model = corpus(f"netlib/{name}")
    info = solve(model)
    assert info["status"] == 0 and info["obj_val"] == pytest.approx(reference[f"netlib/{name}"], rel=1e-5)
    assert_kkt(model, info)


def test_infeasible_netlib_problems_are_caught_and_highs_agrees(corpus_folder):
    caught = 0
    for path in sorted(corpus_folder.glob("netlib-infeasible/*")):
        model = read_model(path)
        found = wrap(model).presolve(model.x0).report.infeasibility
        if found and found.proved:
            caught += 1
            assert is_infeasible_alone(model, found) and solve(model)["status"] == 2, path.name
    assert caught >= 16
