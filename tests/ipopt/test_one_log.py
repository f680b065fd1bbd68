"""The log and `output_file` have one table, one count that agrees with it, and one EXIT line."""

import json
import re

import pyomo.environ as pyo
import pytest

import presolve_tnlp.pyomo  # noqa: F401
from presolve_tnlp.cli.main import main
from presolve_tnlp.ipopt.joined_log import COUNT, HEADING, JoinedLog
from presolve_tnlp.ipopt.log import Log
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.model.settings import Settings


def model_for(path):
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(initialize=-0.01), pyo.Var(initialize=1)
    rows = {
        "one run": [x + y == 3],
        "solved outright": [x == 1, x * y == 2],
        "proved infeasible": [x + y == 1, x + y >= 2],
        "several runs": [x == y**2 + 1, x**3 + y**4 <= 0.5],
    }[path]
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k])
    model.goal = pyo.Objective(expr=x**2 + (y - 1) ** 4)
    return model


def assert_reads_as_one_run(log, iterations, ending):
    """The report also counts the iteration, never printed, that ends a failed restoration."""
    numbers = [int(number) for number in re.findall(r"^ *(\d+)", log, re.MULTILINE)]
    assert numbers == list(range(len(numbers))) and 0 <= iterations - numbers[-1] <= log.count("This is")
    assert re.findall(r"^ *\d+.*\n\nNumber of Iterations\.+: (\d+)", log, re.MULTILINE) == [str(numbers[-1])]
    assert log.count("Number of Iterations") == log.count("EXIT") == 1 and f"\nEXIT: {ending}" in log


PATHS = pytest.mark.parametrize(
    ("path", "ending"),
    [
        ("one run", "Optimal Solution Found."),
        ("solved outright", "Optimal Solution Found."),
        ("proved infeasible", "Converged to a point of local infeasibility."),
        ("several runs", "Converged to a point of local infeasibility."),
    ],
)


@PATHS
def test_the_command(tmp_path, monkeypatch, capfd, path, ending, engine):
    monkeypatch.chdir(tmp_path)
    model_for(path).write("m.nl")
    (tmp_path / "log").write_text("EXIT: of an earlier solve\n")
    main(["m.nl", "--json", "print_level=5", "output_file=log", f"presolve_engine={engine}"])
    out, log = capfd.readouterr()
    assert ("another attempt" in log) == (path == "several runs")
    for text in (log, (tmp_path / "log").read_text()):
        assert_reads_as_one_run(text, json.loads(out)["presolve"]["iterations"], ending)


@PATHS
def test_in_process(tmp_path, capfd, path, ending):
    solver = pyo.SolverFactory("presolve_tnlp")
    solver.solve(model_for(path), tee=True, options={"output_file": tmp_path / "log"})
    for text in (capfd.readouterr().out, (tmp_path / "log").read_text()):
        assert_reads_as_one_run(text, solver.diagnostics.iterations, ending)


def test_a_run_that_fails_by_our_own_fault_is_joined_too(monkeypatch, capfd):
    monkeypatch.setattr(SparseSolver, "__init__", lambda *_: 1 / 0)
    solver = pyo.SolverFactory("presolve_tnlp")
    solver.solve(model_for("one run"), tee=True)
    assert "ZeroDivisionError" in solver.diagnostics.fallback
    assert_reads_as_one_run(capfd.readouterr().out, solver.diagnostics.iterations, "Optimal Solution Found.")


def test_a_solution_does_not_get_the_statistics_of_a_run_that_was_stopped(capsys):
    log = Log(Settings(), None)
    print(HEADING, "   0  0.0000000e+00 5e+02", f"{COUNT} 0", "Violation", "EXIT: Stop", sep="\n")
    log.add_run(5)
    log.close(0, 0, 0.0, 0.0, 0.0)
    text = (joined := JoinedLog()).feed(capsys.readouterr().out) + joined.finish()
    assert "Violation" not in text and text.count("EXIT") == 1 and text.endswith("Optimal Solution Found.\n")


def test_the_output_file_can_be_appended_to(tmp_path):
    solver, path = pyo.SolverFactory("presolve_tnlp"), tmp_path / "log"
    if solver.version() < (3, 14, 13):
        pytest.skip("this Ipopt has no file_append")
    path.write_text("earlier\n")
    solver.solve(model_for("several runs"), options={"output_file": path, "file_append": "yes"})
    assert path.read_text().startswith("earlier\n") and path.read_text().count("EXIT") == 1


def test_a_single_run_passes_unchanged_in_any_pieces():
    text = (
        "This is Ipopt\n\n   0  1.0000000e+00 rest\n   1r-2.0000000e+00 rest\n\n"
        "Number of Iterations....: 1\n\nObjective: 2\n\nEXIT: Done.\nunfinished"
    )
    for size in (1, 7, 1000):
        log = JoinedLog()
        assert "".join(log.feed(text[k : k + size]) for k in range(0, len(text), size)) + log.finish() == text
