"""External functions, from the library that functions.c compiles to."""

import json
import math
import pickle
import shutil

import numpy as np
import pytest
from nl_files import nl_bytes
from support import assert_derivatives, solve

from presolve_tnlp import CyIpoptEvaluationError, read_model
from presolve_tnlp.cli.main import main

X = np.array([0.3, 0.6, 1.4])
FUNCTIONS = ("blend", "grow", "root", "absent")


@pytest.fixture
def read(tmp_path, monkeypatch, functions_library):
    monkeypatch.setenv("AMPLFUNC", f"{tmp_path / 'absent.so'}\n{functions_library}")

    def model(*arguments, **parts):
        (tmp_path / "m.nl").write_bytes(nl_bytes(*arguments, functions=FUNCTIONS, **parts))
        return read_model(tmp_path / "m.nl")

    return model


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("tree", "value"),
    [
        ("f0,3 v0 honce v1", 0.054),
        ("f0,3 v0 htwice_#_over v0", 0.054),
        ("f0,3 n2 o65 o22 v0 v1 htwice_#_over h v2", 11.2),
        ("f0,3 o2 v0 v1 h f2,1 v3", 0.18**2 * math.sqrt(2)),
        ("f1,0", 3),
        ("f1,3 v0 n1 v3", 3 * math.exp(0.3 + 0.5 + 2 / 3)),
        ("f1,30" + " v0 v1 n0" * 10, 3 * math.exp(sum(0.3 / k + 0.6 / (k + 1) for k in range(1, 30, 3)))),
        ("o35 o29 v0 n1 f2,1 o16 v0 v1", 0.6),
    ],
)
def test_values_and_derivatives(read, tree, value, binary):
    model = read([tree, f"o2 v2 {tree}"], f"o77 {tree}", defined=["o0 v1 v2"], binary=binary)
    for twin in (model, pickle.loads(pickle.dumps(model))):
        assert [*twin.constraints(X), twin.objective(X)] == pytest.approx([value, 1.4 * value, value**2])
    assert_derivatives(model, X)


def test_errors_carry_the_librarys_message_and_count_from_their_order_on(read):
    model = read(["f2,1 v0"], "v0", n=1)
    with pytest.raises(CyIpoptEvaluationError, match=r"can't evaluate root\(-2\): -2 is negative"):
        model.constraints([-2])
    with pytest.raises(CyIpoptEvaluationError, match=r"root'\(0\): no slope at 0"):
        model.jacobian([0])
    with pytest.raises(CyIpoptEvaluationError, match=r'root"\(400\): too flat'):
        model.hessian([400], [1], 1)
    assert [model.objective([-2]), *model.constraints([0]), *model.jacobian([400])] == [-2, 0, 0.025]


def test_ipopt_steps_back_from_an_error(read, engine):
    info = solve(read([], "o1 v0 f2,1 v0", n=1, start=[50]), engine=engine)
    assert info["status"] == 0 and info["x"] == pytest.approx([0.25])


def test_the_command_names_an_error_that_ends_the_solve(read, tmp_path, capfd):
    read([], "f2,1 v0", n=1, start=[-7])
    assert main([str(tmp_path / "m.nl"), "halt_on_ampl_error=yes"]) == 0
    assert "can't evaluate root(-7): -7 is negative" in capfd.readouterr().out


def test_the_flag_for_a_library(read, tmp_path, capfd, monkeypatch, functions_library):
    read([], "o1 v0 f2,1 v0", n=1, start=[1])
    monkeypatch.delenv("AMPLFUNC")
    assert main([f"-i{functions_library}", str(tmp_path / "m.nl"), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["obj_val"] == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("f3,1 v0", r"'absent' is in no library that AMPLFUNC names \(.*absent\.so"),
        ("f2,2 v0 v1", r"'root' takes 1 argument\(s\), but gets 2"),
        ("f2,1 hx", "'root' takes no strings"),
        ("f9,1 v0", r"line \d+: function 9 is not declared"),
        ("o0 hx v0", r"line \d+: operator o0 has a string"),
    ],
)
def test_calls_that_cannot_be_made_are_refused(read, tree, cause):
    with pytest.raises(ValueError, match=rf"m\.nl.*{cause}"):
        read([tree])


@pytest.mark.parametrize(
    ("variable", "name", "file"),
    [
        ("ampl_funclibs", "f.so", "f.so"),
        ("AMPLFUNC", "f.dll", "f_64.dll"),
        ("AMPLFUNC", "f_32.dll", "f.dll"),
        ("AMPLFUNC", "a folder", "a folder/amplfunc.dll"),
        ("AMPLFUNC", "", "amplfunc.dll"),
    ],
)
def test_libraries_are_found_as_ampl_finds_them(
    read, tmp_path, monkeypatch, functions_library, variable, name, file
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a folder").mkdir()
    shutil.copy(functions_library, file)
    monkeypatch.delenv("AMPLFUNC")
    monkeypatch.setenv(variable, name)
    assert read(["f2,1 v0"]).constraints(np.full(3, 4.0)) == pytest.approx([2])
    monkeypatch.setenv(variable, "-")
    with pytest.raises(ValueError, match="in no library"):
        read(["f2,1 v0"])


def test_a_library_is_loaded_only_for_a_call(read, tmp_path, monkeypatch, functions_library):
    witness = tmp_path / "loaded"
    monkeypatch.setenv("FUNCTIONS_WITNESS", str(witness))
    monkeypatch.setenv("AMPLFUNC", f'absent.so "{shutil.copy(functions_library, tmp_path / "a copy.so")}"')
    assert read(["v0"]).m == 1 and not witness.exists()
    assert read(["f2,1 v0"]).m == 1 and witness.exists()
