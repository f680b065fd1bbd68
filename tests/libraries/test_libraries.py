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
