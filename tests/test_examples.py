"""The examples, the installer, and the package without cyipopt."""

import os
import subprocess
import sys
from pathlib import Path

import cutest
import pytest
import williams_otto
from distillation import Distillation
from support import assert_derivatives, needs_ipopt_3_14, solve, solve_checked

from presolve_tnlp import install_cyipopt

EXAMPLES = Path(__file__).parents[1] / "examples"
TINY_MPS = "NAME tiny\nROWS\n N cost\n G need\nCOLUMNS\n x cost 1 need 1\nRHS\n rhs need 2\nENDATA\n"


def run(*arguments, **keywords):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **keywords)


def test_the_minimal_example_runs_without_cyipopt(tmp_path):
    (tmp_path / "cyipopt.py").write_text("raise ImportError('not installed')")
    output = run(EXAMPLES / "minimal.py", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout
    assert "[2. 2. 1.]" in output and "[-4. -8.]" in output and "with casadi" in output


def test_asking_for_a_missing_engine_names_the_installer(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt.ipopt_wrapper", None)
    with pytest.raises(ImportError, match=r"presolve_tnlp\.install_cyipopt"):
        solve(Distillation(steps=1, trays=4), engine="cyipopt")


def test_the_installer_explains_an_impossible_build(monkeypatch, capsys):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert install_cyipopt.main(["--force"]) == 1
    message = capsys.readouterr().err
    assert "no-such-compiler is missing" in message and "embedded" in message


def test_the_distillation_model_has_right_derivatives():
    column = Distillation(steps=3, trays=5)
    assert_derivatives(column, column.x0 + 0.05)


def test_the_distillation_optimum_is_plain_ipopts(engine):
    column = Distillation(steps=20, volatility=2.0, feed_fraction=0.4)
    info = solve_checked(column, engine=engine, aggregation="auto")
    assert info["obj_val"] == pytest.approx(solve(column, enabled=False)["obj_val"], rel=1e-7)
    assert info["presolve"].n_reduced == 20 * 33


def test_the_demo_prints_both_solves():
    output = run(EXAMPLES / "distillation.py", "--steps", 10, "--trays", 8).stdout
    assert "plain Ipopt" in output and "presolved" in output and "Speed-up" in output


def test_the_demos_cold_start_defeats_plain_ipopt_and_gives_a_plant_that_makes_product():
    plain, (ours, product) = williams_otto.simulate(False)[0], williams_otto.simulate(True)
    assert not plain["success"] and ours["success"] and ours["presolve"].fallback is None
    assert 0 < product < williams_otto.FEED.sum()


def test_the_replay_reaches_the_accuracy_that_it_asks_of_pardiso():
    models = "cube-5", "portfolio-2", "regression-2", "svm-2", "dense_rows-2", "dense_qp-2", "two_stage-2"
    settings = (f"--setting={model}:metis+matching" for model in models)
    done = run(EXAMPLES / "benchmarks/replay.py", *models, *settings, "--repeats=1", "--iterations=5")
    errors = [float(line.split()[-3]) for line in done.stdout.splitlines() if " ours " in line]
    assert len(errors) == len(models) and max(errors) < 1e-8, done.stderr


def test_the_benchmark_takes_our_models_and_folders(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "tiny.mps").write_text(TINY_MPS)
    done = run(
        EXAMPLES / "benchmarks/speed.py",
        "distillation-3",
        "models",
        "--repeats",
        1,
        "--at-least",
        0,
        cwd=tmp_path,
    )
    for solver in ("plain", "kkt", "rules", "both", "direct"):
        assert f"{solver:10}solves 2 of 2, loses 0, falls back on 0" in done.stdout, done.stderr
    assert (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")
    assert "missing.nl is no .nl or .mps file" in run(EXAMPLES / "benchmarks/speed.py", "missing.nl").stderr


def test_the_public_benchmark_feeds_the_picture(tmp_path):
    (tmp_path / "tiny.mps").write_text(TINY_MPS)
    done = run(EXAMPLES / "benchmarks/public.py", "tiny.mps", "--json", "tiny.json", cwd=tmp_path)
    assert "default: solves 1 of 1" in done.stdout, done.stderr
    done = run(EXAMPLES / "benchmarks/draw_outcomes.py", "models=tiny.json", cwd=tmp_path)
    assert (tmp_path / "outcomes.png").read_bytes().startswith(b"\x89PNG"), done.stderr


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("benchmarks/controls.py --side 4", "50.00%"),
        ("benchmarks/casadi_programs.py --only oscillator --repeats 1", "builtin"),
        ("benchmarks/symmetry.py --side 4", "unfolding"),
        ("benchmarks/sweep_distillation.py --points 2 --steps 2", "Presolve loses 0"),
    ],
)
def test_the_other_benchmarks_run(command, expected, tmp_path):
    if "controls" in command:
        needs_ipopt_3_14()
    script, *arguments = command.split()
    done = run(EXAMPLES / script, *arguments, cwd=tmp_path)
    assert done.returncode == 0 and expected in done.stdout, done.stderr


@pytest.mark.parametrize("name", cutest.names_with_equalities("BH", max_size=5))
def test_cutest_problems_that_plain_ipopt_solves(name):
    problem = cutest.Cutest(name)
    if cutest.solve(problem, enabled=False)["status"] not in cutest.SOLVED:
        pytest.skip("plain Ipopt does not solve it")
    assert cutest.solve(problem, fallback=False)["status"] in cutest.SOLVED


def test_the_benchmark_of_cold_starts(tmp_path):
    header = "g3 1 1 0\n 1 1 1 0 1\n 1 0\n 0 0\n 1 0 0\n 0 0 0 1\n 0 0 0 0 0\n 1 0\n 0 0\n 0 0 0 0 0\n"
    cubic = "C0\no5\nv0\nn3\nO0 0\nn0\nx1\n0 1\nr\n4 -4\nb\n3\nk0\nJ0 1\n0 -3\n"
    (tmp_path / "cubic.nl").write_text(header + cubic)
    done = run(EXAMPLES / "benchmarks/cold_starts.py", tmp_path, "--repeats", 1, "--seeds", 1)
    assert "plain Ipopt solves 0 of 1" in done.stdout and "ours solves 1 of 1" in done.stdout, done.stderr
