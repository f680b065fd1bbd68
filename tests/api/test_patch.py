"""`patch` and `python -m presolve_tnlp.run`."""

import json
import subprocess
import sys
from importlib.util import find_spec

import casadi
import casadi.tools
import library_models
import numpy as np
import pytest

import presolve_tnlp
import presolve_tnlp.casadi
from presolve_tnlp import PresolveOptions, patch
from presolve_tnlp.run import main

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
SCRIPT = """
import sys
from casadi import *
from beside import QUIET

x = SX.sym("x", 2)
solver = nlpsol("s", "ipopt", {"x": x, "f": sumsqr(x), "g": x[0] - 2 * x[1]}, QUIET)
print([round(float(solver(lbg=b, ubg=b, lbx=-9, ubx=9)["f"])) for b in (5, 10, 99)], sys.argv[1:], __name__)
exec(sys.argv[-1])
"""


def report_of(**opts):
    x = casadi.SX.sym("x", 2)
    solver = casadi.nlpsol("s", "ipopt", {"x": x, "f": casadi.sumsqr(x), "g": x[0] - 2 * x[1]}, QUIET | opts)
    assert float(solver(lbg=5, ubg=5)["f"]) == pytest.approx(5)
    return solver.stats().get("presolve")


def test_casadis_names_and_their_copies_are_replaced_and_restored(monkeypatch):
    theirs = casadi.nlpsol, casadi.Opti
    monkeypatch.setattr(casadi.tools, "nlpsol", casadi.nlpsol, raising=False)
    with patch():
        assert casadi.tools.nlpsol is casadi.nlpsol is presolve_tnlp.casadi.nlpsol
        assert casadi.Opti is presolve_tnlp.casadi.Opti and report_of().n_reduced == 1
        # A submodule that is imported now copies ours.
        monkeypatch.setattr(casadi.tools, "Opti", casadi.Opti, raising=False)
    assert (casadi.nlpsol, casadi.Opti) == (casadi.tools.nlpsol, casadi.tools.Opti) == theirs
    assert report_of() is None


def test_patches_nest_and_a_solvers_own_options_win():
    with patch(kkt_solver="ipopt"):
        with patch(options=PresolveOptions(enabled=False)):
            assert report_of().n_reduced == 2 and report_of(presolve=True).n_reduced == 1
        assert (report_of().n_reduced, report_of().linear_solver) == (1, "mumps")
        assert report_of(presolve={"kkt_solver": "auto"}).linear_solver == "builtin"
    assert report_of() is None


def test_a_bad_option_patches_nothing():
    with pytest.raises(TypeError, match="did you mean 'linear'"):
        patch(linaer=False)
    assert report_of() is None


def test_cyipopts_names():
    cyipopt = pytest.importorskip("cyipopt")
    theirs, row = (
        cyipopt.Problem,
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] - 5, "jac": lambda x: [1, -2]},
    )
    imported_before = cyipopt.minimize_ipopt
    with patch(kkt_solver="ipopt"), patch(kkt_solver="ipopt"):
        assert cyipopt.Problem is presolve_tnlp.Problem
        for minimize in (cyipopt.minimize_ipopt, imported_before):
            result = minimize(
                lambda x: x @ x, [1.0, 1.0], jac=lambda x: 2 * x, constraints=row, options={"sb": "yes"}
            )
            report = result.info["presolve"]
            assert result.x == pytest.approx([1, -2]) and (report.n_reduced, report.linear_solver) == (
                1,
                "mumps",
            )
    assert cyipopt.Problem is theirs and cyipopt.scipy_interface.minimize_ipopt is imported_before


def run(*arguments, cwd=None):
    command = [sys.executable, "-m", "presolve_tnlp.run", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


@pytest.fixture
def script(tmp_path):
    (tmp_path / "beside.py").write_text(f"QUIET = {QUIET}")
    (tmp_path / "script.py").write_text(SCRIPT)
    return tmp_path / "script.py"


def test_a_script_runs_as_it_would_alone(script):
    done = run(script, "--diagnostics", "sys.exit(7)")
    assert done.stdout == "[5, 20, 162] ['--diagnostics', 'sys.exit(7)'] __main__\n"
    assert (done.returncode, done.stderr) == (7, "")


def test_the_summary_comes_last_even_after_an_exception(script):
    done = run("--diagnostics", "presolve_kkt_solver=ipopt", script, "1 / 0")
    traceback, summary = done.stderr.split("presolve: ")
    assert done.returncode == 1 and "ZeroDivisionError" in traceback and "runpy" not in traceback
    assert summary.startswith("3 solve(s), 2 successful")
    assert "2 x 2 -> 1 variables, 1 -> 0 rows, linear solver mumps" in summary and "infeasible" in summary


def test_a_module_runs_as_it_would_alone(script):
    done = run("--diagnostics", "-m", "script", "print(sys.argv[0]); sys.exit(7)", cwd=script.parent)
    assert done.stdout.endswith(f"__main__\n{script}\n") and done.returncode == 7
    assert "3 solve(s)" in done.stderr


@pytest.mark.parametrize(
    ("program", "imported"),
    [
        ("", []),
        ("from casadi import *; assert casadi.Opti.__module__.startswith('presolve')", ["casadi", "numpy"]),
        (
            "from presolve_tnlp.casadi import Opti; import casadi; assert casadi.Opti is Opti",
            ["casadi", "numpy"],
        ),
        (
            "import importlib.machinery as m, sys; sys.meta_path.insert(0, m.PathFinder); import casadi; "
            "assert casadi.Opti.__module__.startswith('presolve') and sys.meta_path.pop(0) is m.PathFinder",
            ["casadi", "numpy"],
        ),
        (
            "from pyomo.environ import *; m = ConcreteModel(); m.x = Var(); "
            "m.f = Objective(expr=cosh(m.x - 1)); SolverFactory('ipopt').solve(m)",
            ["numpy", "pyomo"],
        ),
    ],
)
def test_the_runner_imports_no_host_that_the_script_does_not(tmp_path, program, imported):
    heavy = "{'casadi', 'cyipopt', 'numpy', 'pyomo', 'scipy.optimize'}"
    (tmp_path / "s.py").write_text(f"{program}\nimport sys; print(sorted({heavy} & sys.modules.keys()))")
    done = run(tmp_path / "s.py")
    assert done.stdout == f"{imported}\n", done.stderr


def test_a_host_that_is_imported_after_the_patch_has_gone_is_its_own():
    program = "import presolve_tnlp\nwith presolve_tnlp.patch(): pass\nimport casadi; print(casadi.Opti)"
    assert "casadi.casadi.Opti" in subprocess.check_output([sys.executable, "-c", program], text=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name the script"),
        (["-m"], "or the module"),
        (["absent.py"], "no script 'absent.py'"),
        (["--linaer=no", __file__], "presolve_linear"),
    ],
)
def test_bad_usage(arguments, message, capsys):
    assert main(arguments) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize("library", library_models.MODELS)
def test_a_library_gets_its_own_answer_through_presolve(library, tmp_path):
    if find_spec(library) is None:
        pytest.skip("needs the extra 'libraries'")
    command = [library_models.__file__, library, "small"]
    plain = subprocess.run(
        [sys.executable, *command], capture_output=True, text=True, check=True, cwd=tmp_path
    )
    patched = run("--diagnostics", "--fallback=no", *command, cwd=tmp_path)
    assert patched.returncode == 0 and "linear solver builtin" in patched.stderr, patched.stderr
    np.testing.assert_allclose(*(json.loads(done.stdout)["result"] for done in (patched, plain)), rtol=1e-5)
