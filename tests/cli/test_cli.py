"""The command, its files and its errors."""

import gzip
import json
import os
import re
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import mutated, nl_bytes
from test_mps import FIXED, FREE

from presolve_tnlp import read_model
from presolve_tnlp.cli.main import main

HEADER = "g3 1 1 0\n 2 1 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
# max -(x-2)^2 - (y-3)^2 with x + y <= 1 and y <= 0.5, as (key, layout, values) records.
RECORDS = [
    ("C", "i", 0), ("n", "d", 0), ("O", "ii", 0, 1), ("o", "i", 16), ("o", "i", 54), ("", "i", 2),
    ("o", "i", 77), ("o", "i", 0), ("v", "i", 0), ("s", "h", -2),
    ("o", "i", 76), ("o", "i", 1), ("v", "i", 1), ("l", "i", 3), ("n", "d", 2),
    ("x", "i", 1), ("", "id", 0, 0.1), ("r", ""), ("1", "d", 1), ("b", ""), ("3", ""), ("1", "d", 0.5),
    ("k", "i", 1), ("", "i", 1), ("J", "ii", 0, 2), ("", "id", 0, 1), ("", "id", 1, 1),
    ("G", "ii", 0, 2), ("", "id", 0, 0), ("", "id", 1, 0),
]  # fmt: skip
TEXT = HEADER + "".join(
    key + " " * key.isdigit() + " ".join(map(str, values)) + "\n" for key, _, *values in RECORDS
)


def binary(order="<"):
    header = HEADER.replace("g3", "b3").replace("0 0 0 1", "0 0 2 1" if order == ">" else "0 0 1 1")
    suffix = (
        b"S" + struct.pack(order + "iii", 4, 1, 14) + b"scaling_factor" + struct.pack(order + "id", 1, 2.0)
    )
    body = b"".join(key.encode() + struct.pack(order + layout, *values) for key, layout, *values in RECORDS)
    return header.encode() + suffix + body


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.nl").write_text(TEXT)

    def run(*arguments):
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    return run


def solved(command, *arguments):
    code, out, err = command(*arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def refusal(command, *arguments):
    code, out, err = command(*arguments)
    assert code != 0 and not out and err.count("\n") == 1, err
    return err


def test_the_sol_file_of_a_maximisation(command, tmp_path):
    code, out, _ = command("m", "-AMPL", "print_level=0")
    assert code == 0 and not any(line.strip()[:1].isdigit() for line in out.splitlines())
    blank, *lines = (tmp_path / "m.sol").read_text().splitlines()
    assert blank == " " and re.fullmatch(r"Ipopt 3\.\d+\.\d+: Optimal Solution Found", lines[0])
    assert lines[1:11] == ["", "Options", "3", "1", "1", "0", "1", "1", "2", "2"]
    assert [float(line) for line in lines[11:14]] == pytest.approx([3, 0.5, 0.5], abs=1e-6)
    assert lines[14] == "objno 0 0" and lines[15:17] == ["suffix 4 1 13 0 0", "ipopt_zU_out"]
    assert [float(word) for word in lines[17].split()] == pytest.approx([1, 2], abs=1e-6)
    assert lines[18:] == ["suffix 4 0 13 0 0", "ipopt_zL_out"]


def test_a_failed_write_leaves_the_earlier_sol(command, tmp_path, monkeypatch):
    def full_disk(path, text, **_):
        path.write_bytes(text[:20].encode())
        raise OSError(28, "No space left on device", str(path))

    (tmp_path / "m.sol").write_text("earlier")
    monkeypatch.setattr("pathlib.Path.write_text", full_disk)
    assert "No space left" in refusal(command, "m.nl", "-AMPL", "print_level=0", "sb=yes")
    assert (tmp_path / "m.sol").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("with space.NL", TEXT.replace("\n", "\r\n").encode() + b"\r\n\r\n"),
        ("bom.nl", b"\xef\xbb\xbf" + TEXT.replace("\n", "\t# größe\n").encode()),
        ("wide.nl", TEXT.encode("utf-16")),
        ("little.nl", binary("<")),
        ("big.nl.GZ", gzip.compress(binary(">"))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_as_people_save_them(command, tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert solved(command, name)["x"] == solved(command, "m.nl")["x"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_name_and_option_files_in_any_encoding(command, tmp_path, encoding):
    (tmp_path / "m.col").write_bytes("größe $1$\r\ntwo words\r\n\r\n".encode(encoding))
    (tmp_path / "ipopt.opt").write_bytes("# größe\r\nmax_iter 2\r\npresolve no\r\n".encode(encoding))
    result = solved(command, "m.nl", "max_iter=50")
    assert result["variable_names"] == ["größe $1$", "two words"]
    assert (result["status"], result["presolve"]["iterations"], result["presolve"]["rules"]) == (-1, 2, {})


def test_options_from_the_environment_yield_to_the_command_line(command, monkeypatch):
    monkeypatch.setenv("ipopt_options", 'maxit = 1 mu_strategy "adaptive" wantsol=1')
    assert solved(command, "m.nl")["status"] == -1 and os.path.exists("m.sol")
    assert solved(command, "m.nl", 'max_iter="90"', "tol=1")["status"] == 0


def test_pounces_spellings(command):
    spellings = "presolve=yes presolve_auxiliary=yes presolve_auxiliary_coupling=safe"
    spellings += " presolve_auxiliary_diagnostics=yes"
    code, _, err = command(
        "m.nl", *spellings.split(), "presolve_bound_tightening=no", "keep_variables=0,x[1]"
    )
    assert code == 0 and "auxiliary-preprocessing: 0 of 0" in err


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        (["absent.nl"], "absent.nl: No such file"),
        (["m.nl", "max_itr=3"], 'OPTION_INVALID: Read Option: "max_itr". It is not a valid option'),
        (["m.nl", "max_itr=3"], "did you mean max_iter?"),
        (["m.nl", "linear_solver=ma97", "hsllib=absent.so"], "set hsllib"),
        (["m.nl", "tol=-1"], "range and default: 0 <"),
        (["m.nl", "wantsol=all"], "a sum of 1, 2, 4 and 8"),
        (["m.nl", "max_iter=many"], "max_iter='many'"),
        (["m.nl", "presolve_auxilary=yes"], "did you mean presolve_auxiliary"),
        (["m.nl", "presolve=maybe"], "use yes or no"),
        (["m.nl", "tol"], "tol=VALUE"),
        (["m.nl", "option_file_name=absent.opt"], "absent.opt"),
        (["analyze", "m.nl", "--variable", "7"], "indices run from 0 to 1"),
        (["analyze", "m.nl", "--plot", "picture.what"], "what"),
    ],
)
def test_bad_arguments_get_one_line(command, arguments, culprit):
    assert culprit in refusal(command, *arguments)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("C0\nn0", "F0 1 -1 steam_table\nC0\nf0 1\nv0", "the external function 'steam_table'"),
        ("r\n1 1", "r\n5 1 2", "row 'budget' is a complementarity"),
        (" 2 1 1 0 0", " 2000000000 1 1 0 0", "line 2: 2000000000 variables or rows are past the size limit"),
        (" 2 1 1 0 0", " 2000000 1 1 0 0", "do not fit this file"),
        ("v1", "v9", "line 23: variable 9 is not defined"),
        ("b\n3", "b\n0 4 3", "lb[0] = 4.0 is above"),
    ],
)
def test_refusals_name_their_cause(command, tmp_path, old, new, cause):
    (tmp_path / "m.nl").write_text(TEXT.replace(old, new))
    (tmp_path / "m.row").write_text("budget\ngoal\n")
    assert cause in refusal(command, "m.nl")


def test_an_archive_past_the_limit_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.setattr("presolve_tnlp.formats.files.MAX_BYTES", 2**20)
    (tmp_path / "bomb.nl.gz").write_bytes(gzip.compress(b"g" * 2**23) + gzip.compress(b"g"))
    assert "size limit of 1 MiB" in refusal(command, "bomb.nl.gz")


def test_integers_are_relaxed_with_a_warning(command, tmp_path):
    (tmp_path / "m.nl").write_text(TEXT.replace("1\n 0 0 0 0 0", "1\n 0 0 0 0 2"))
    code, _, err = command("m.nl")
    assert (
        code == 0
        and err == "presolve-tnlp: warning: m.nl: 2 integer variable(s) are relaxed to continuous ones\n"
    )


@pytest.mark.parametrize(
    ("name", "data"),
    [("text.nl", TEXT.encode()), ("binary.nl", binary()), ("a.nl.gz", gzip.compress(TEXT.encode(), mtime=0)),
     ("fixed.mps", FIXED.encode()), ("free.mps", FREE.encode())],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_no_mutation_ends_in_a_traceback(command, tmp_path, name, data):
    random, refused = np.random.default_rng(0), 0
    for _ in range(150):
        (tmp_path / name).write_bytes(mutated(data, random))
        code, _, err = command(name, "max_iter=3", "print_level=0", "sb=yes")
        errors = [line for line in err.splitlines() if "warning:" not in line]
        assert len(errors) == code and all(name in line for line in errors), err
        refused += code
    assert refused > 50


def test_a_deeply_nested_expression(command, tmp_path):
    (tmp_path / "deep.nl").write_text(TEXT.replace("v0\n", "o16\n" * 20000 + "v0\n"))
    assert solved(command, "deep.nl")["obj_val"] == pytest.approx(-8.5)


def test_piecewise_linear_terms_and_lists(tmp_path):
    tree = "o54\n3\no64\n3\nn-1\nn-2\nn0.5\nn1\nn3\nv0\no11\n3\nv0\nv1\nn9\no6\nv1\nv0\n"
    (tmp_path / "m.nl").write_text(TEXT.replace("C0\nn0\n", "C0\n" + tree))
    model = read_model(tmp_path / "m.nl")
    for x, piecewise in ((-3, 0.0), (0, 0.0), (2, 3.5)):
        assert model.constraints([x, 1]) == pytest.approx([piecewise + min(x, 1) + max(1 - x, 0) + x + 1])


def test_warm_start_and_scaling_suffixes(command, tmp_path):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.5), pyo.Var(bounds=(None, 0.5), initialize=0.5)
    model.row = pyo.Constraint(expr=model.x + model.y <= 1)
    model.goal = pyo.Objective(expr=-((model.x - 2) ** 2) - (model.y - 3) ** 2, sense=pyo.maximize)
    for name, item, value in (
        ("dual", model.row, 3),
        ("ipopt_zU_in", model.y, 2),
        ("scaling_factor", model.goal, 8),
    ):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
        model.component(name)[item] = value
    model.write(str(tmp_path / "warm.nl"), io_options={"scale_model": False})
    warm = ["warm_start_init_point=yes", "max_iter=0", "nlp_scaling_method=user-scaling"]
    result = solved(command, "warm.nl", *warm)
    assert [*result["mult_g"], *result["mult_x_U"]] == pytest.approx([-3, 0, -2])
    objectives = command("warm.nl", *warm)[1].split("Objective...............:")[1].split()[:2]
    assert float(objectives[0]) == pytest.approx(-8 * float(objectives[1]))


@pytest.mark.parametrize("flag", ["--help", "-?", "-v", "--version"])
def test_help_and_version_need_no_heavy_import(flag):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "presolve_tnlp", flag], capture_output=True, text=True
    )
    assert result.returncode == 0 and result.stdout.startswith("Ipopt ")
    assert not any(heavy in result.stderr for heavy in ("numpy", "scipy", "casadi"))


def test_analyze(command, tmp_path):
    (tmp_path / "m.col").write_text("$\\frac{x$\n\x1b[31my\n")
    code, out, _ = command("analyze", "m.nl", "--variable", "1", "--plot", "m.svg")
    assert code == 0 and "degrees of freedom: 2" in out and "why: \\x1b[31my stays" in out
    assert "$\\frac{x$" in (tmp_path / "m.svg").read_text()
    assert solved(command, "analyze", "m.nl")["strategies"]["lm"]["variables"] == 2


@pytest.mark.filterwarnings("ignore:.*(integer|ordered sets)")
def test_every_kind_of_corpus_file_loads(corpus_folder):
    paths = [
        *corpus_folder.glob("water/*.nl.gz"),
        *corpus_folder.glob("gas/*steady*"),
        *corpus_folder.glob("sweep/*f500*"),
    ]
    assert len(paths) > 10
    for path in paths:
        model = read_model(path)
        assert np.isfinite(model.constraints(np.clip(model.x0 + 0.1, model.lb, model.ub))).any()


@pytest.mark.parametrize(
    "words",
    [["max_iter = 1"], ["max_iter", "=", "1"], ["max_iter=", "1"], ["max_iter", "=1"], ["MAXIT 1"],
     ["max_iter", "'1'", "option_file_name="], ["--", "max_iter=1d0"]],
)  # fmt: skip
def test_the_ways_to_write_an_option(command, words):
    assert json.loads(command("--json", "m.nl", *words)[1])["status"] == -1


def test_options_are_repeated_unless_asked_not_to(command):
    assert command("m", "tol=1e-7")[1].startswith("tol=1e-7\n")
    assert "tol=1e-7" not in command("-e", "m", "tol=1e-7")[1]


def test_wantsol(command, tmp_path):
    out = command("m", "wantsol=14", "print_level=0", "sb=yes")[1].split()
    assert out[::2][:3] == ["variable", "x[0]", "x[1]"] and out[6:10] == [
        "constraint",
        "dual",
        "value",
        "g[0]",
    ]
    assert [float(out[k]) for k in (3, 5, 10)] == pytest.approx([0.5, 0.5, 3], abs=1e-6)
    assert not (tmp_path / "m.sol").exists()
    assert command("m", "wantsol=11")[0] == 0 and (tmp_path / "m.sol").exists()


def test_the_lists_of_options(command):
    pytest.importorskip("pyomo", minversion="6.11")
    from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options

    lines = dict(line.partition(" ")[::2] for line in command("-=")[1].splitlines())
    assert lines.keys() == ipopt_command_line_options and "iterations" in lines["max_iter"]
    assert "mumps_pivtol " in (text := command("--print-options")[1]) and "EXIT" not in text
    assert "OPT_mumps_pivtol" in command("--print-options=doxygen")[1]


def test_vbtol_goes_back_in_the_sol_file(command, tmp_path):
    (tmp_path / "m.nl").write_text(TEXT.replace("g3 1 1 0", "g3 0 3 1 0.25"))
    command("m", "-AMPL")
    assert "\nOptions\n5\n0\n3\n1\n1\n1\n2\n2\n0.25\n" in (tmp_path / "m.sol").read_text()


def test_no_sol_file_where_ipopt_has_no_point(command, tmp_path):
    code, out, _ = command("m", "-AMPL", "linear_solver=ma57", "hsllib=absent.so")
    assert code == 0 and "EXIT: " in out and "Number of Iterations....: 0" in out
    assert "running with linear solver" not in out and not (tmp_path / "m.sol").exists()


def test_a_second_objective_draws_a_warning(command, tmp_path):
    (tmp_path / "m.nl").write_text(TEXT.replace(" 2 1 1 0 0", " 2 1 2 0 0") + "O1 0\nv0\nG1 1\n1 5\n")
    code, out, err = command("m.nl", "--json")
    assert code == 0 and "only the first of its 2 objectives" in err
    assert json.loads(out)["obj_val"] == pytest.approx(-8.5)


def test_scaling_factors_that_are_not_positive_count_as_one(command, tmp_path):
    (tmp_path / "s.nl").write_text(TEXT + "S4 2 scaling_factor\n0 -3\n1 0\nS5 1 scaling_factor\n0 -1\n")
    scaled = solved(command, "s.nl", "nlp_scaling_method=user-scaling")
    assert scaled["x"] == solved(command, "m.nl", "nlp_scaling_method=none")["x"]


def test_an_unset_start_is_clipped_to_the_bounds_before_ipopt_scales(command, tmp_path):
    text = nl_bytes([], "o2 n1000 o77 v0", n=1).decode().replace("b\n3", "b\n2 5")
    (tmp_path / "m.nl").write_text(text)
    scaled, unscaled = command("m.nl", "presolve=no")[1].split("Objective...............:")[1].split()[:2]
    assert float(scaled) == pytest.approx(float(unscaled) * 100 / 10_000)


def test_a_slow_start_counts_against_the_time_limit(command, monkeypatch):
    assert solved(command, "m.nl", "max_cpu_time=600")["status"] == 0
    monkeypatch.setattr("presolve_tnlp.cli.main.perf_counter", lambda: time.perf_counter() - 601)
    assert solved(command, "m.nl", "max_cpu_time=600")["status"] == -4


def test_the_program_imports_no_host_and_none_of_scipys_packages(tmp_path):
    (tmp_path / "m.nl").write_text(TEXT)
    program = (
        "import gc, sys; from presolve_tnlp.cli.main import main; sys.argv[1:] = ['m.nl']; main(); "
        "print({'casadi', 'cyipopt', 'scipy.sparse', 'scipy.linalg'} & sys.modules.keys(), gc.isenabled())"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert "EXIT: Optimal" in output and output.endswith("set() True\n")


def test_the_benchmark_of_the_command(tmp_path):
    (tmp_path / "m.nl").write_text(TEXT)
    script = Path(__file__).parents[2] / "examples" / "benchmarks" / "files.py"
    arguments = [sys.executable, script, tmp_path, "--repeats", "1", "--parts", "command", "reading"]
    solving, reading = re.findall(r"^\| `m` .*", subprocess.check_output(arguments, text=True), re.MULTILINE)
    assert solving.endswith("x |  |") and "%" in reading
