"""The scripts beside this file know nothing of presolve, and check their own answers."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.mark.parametrize("script", ["idaes_flash", "watertap_pump", "cvxpy_entropy"])
def test_a_script_runs_unchanged(script, tmp_path):
    library = script.partition("_")[0]
    if find_spec(library) is None or (library == "cvxpy" and find_spec("cyipopt") is None):
        pytest.skip("needs the extra 'libraries'")
    runner = [sys.executable, "-m", "presolve_tnlp.run", "--diagnostics", "--fallback=no"]
    path = Path(__file__).with_name(f"{script}.py")
    done = subprocess.run([*runner, path], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and "solve(s)" in done.stderr and "failed:" not in done.stderr, done.stderr


def test_the_example_of_a_cold_start(tmp_path):
    if find_spec("idaes") is None:
        pytest.skip("needs the extra 'libraries'")
    example = Path(__file__).parents[2] / "examples" / "idaes_cold_start.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, cwd=tmp_path)
    assert "presolved: optimal" in done.stdout and "distillate: 0.887" in done.stdout, done.stderr
