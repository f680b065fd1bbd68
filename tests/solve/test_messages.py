"""A report begins with the verdict and its cause, in the user's names."""

import json
import re

import casadi
import numpy as np
import pytest
from planted import planted_nlp
from support import INF, QUIET, Nlp, Variant, eq, ge, le, needs_ipopt_3_14, solve, wrap

import presolve_tnlp
from presolve_tnlp.casadi import Opti, nlpsol
from presolve_tnlp.cli.main import main

WAYS = [{"fallback": True}, {"fallback": False}, {"fallback": False, "linear": True}]


def named(problem, variables, rows):
    return Variant(problem, variable_names=variables.split(), constraint_names=rows.split())


def flash():
    def build(feed, t, top, bottom, frac):
        vle = eq(frac - 0.3 * casadi.exp((t - 350) / 100))
        return t + feed**2, [eq(feed - top - bottom), eq(top - frac * feed), vle, ge(top, 8)]

    problem = Nlp(5, build, [0, 300, 0, 0, 0], [10, 400, INF, INF, 1], [5, 350, 2, 2, 0.5])
    return named(problem, "feed T top bottom frac", "balance split vle demand")


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_a_conflict_names_every_row_and_bound_in_it_and_no_other(options, engine):
    report = solve(flash(), engine=engine, **options)["presolve"]
    found = report.infeasibility
    assert (found.row_names, found.variable_names) == (["split", "vle", "demand"], ["feed", "T"])
    assert str(report).startswith("infeasible: The rows split, vle, demand and the bounds of feed, T appear")
    assert "T is at its upper bound, 400" in found.chain
    assert str(report).splitlines()[1 + len(found.chain)].startswith("try: Relax")


def test_an_unsolved_block_does_not_hide_the_specification_before_it():
    def build(feed, t, top, frac):
        return 0, [
            eq(top - frac * feed),
            eq(frac - 0.3 * casadi.exp((t - 350) / 100)),
            eq(top, 8),
            eq(feed, 10),
        ]

    problem = Nlp(4, build, [0, 300, 0, 0], [INF, 400, INF, 1], [5, 350, 2, 0.5])
    report = solve(named(problem, "feed T top frac", "split vle demand supply"))["presolve"]
    assert report.blocks.unsolved.row_names == ["vle"] and "demand" in str(report).partition("try:")[0]


def planted_conflict(seed):
    """A line of units cannot deliver the demand. Beside it stand lines with demands that they just meet."""
    random = np.random.default_rng(seed)
    lines, length = 3, int(random.integers(3, 25))
    n, culprit = lines * length, int(random.integers(lines))
    units = 10.0 ** (random.uniform(-2, 2, n) * (seed % 2))
    kinds, gains = random.integers(3, size=n), random.uniform(0.8, 1.25, n)
    steps = [lambda v: v, lambda v: (0.1 + v) ** 0.9, lambda v: v + 0.2 * casadi.tanh(v)]
    places, order, roles = random.permutation(n), random.permutation(n), []

    def build(*x):
        rows = []
        for line in range(lines):
            own, most = places[line * length : (line + 1) * length], 2.0
            flows = [x[j] / units[j] for j in own]
            for j, inlet, outlet in zip(own[1:], flows, flows[1:], strict=False):
                rows.append(eq(units[j] * (outlet - gains[j] * steps[kinds[j]](inlet))))
                most = float(gains[j] * steps[kinds[j]](most))
            rows.append(ge(flows[-1], most * (1.3 if line == culprit else 0.7)))
            roles.extend([line] * length)
        return sum(v**2 / unit**2 for v, unit in zip(x, units, strict=True)), [rows[i] for i in order]

    ub = np.full(n, INF)
    ub[places[::length]] = 2 * units[places[::length]]
    problem = Nlp(n, build, np.zeros(n), ub, units)
    rows = np.flatnonzero(np.array(roles)[order] == culprit).tolist()
    demand = int(np.flatnonzero(order == (culprit + 1) * length - 1)[0])
    return problem, rows, demand, int(places[culprit * length])


@pytest.mark.parametrize("options", WAYS[:2], ids=str)
def test_a_planted_conflict_is_named_exactly(options):
    """In mixed units, Ipopt crawls on some and gives no verdict."""
    verdicts = 0
    for seed in range(12):
        problem, rows, demand, supply = planted_conflict(seed)
        report = solve(problem, {"max_iter": 400}, **options)["presolve"]
        if report.status != -1:
            found, verdicts = report.infeasibility, verdicts + 1
            assert (report.status, found.rows, found.variables) == (2, rows, [supply]), seed
            assert f"g[{demand}]" in found.message and f"x[{supply}]" in found.message
    assert verdicts >= 8


def logarithm():
    """Nothing keeps the start inside the domain, and no rule can move it there."""
    problem = Nlp(2, lambda a, b: (a**2 + b**2, [le(a * b, 9), ge(casadi.log(a - b), 1)]), x0=[1, 2])
    return named(problem, "hot cold", "area driving_force")


@pytest.mark.parametrize("options", [*WAYS, {"enabled": False}], ids=str)
def test_a_nan_at_the_start_comes_first_with_its_variables(options, capfd):
    info = solve(logarithm(), {"print_level": 3}, **options)
    report, said = info["presolve"], "driving_force is nan at the start."
    assert str(report).startswith(f"failed: {said}\n    - hot = 1\n    - cold = 2\ntry: Start where")
    assert b"driving_force is nan" in info["status_msg"] and said in capfd.readouterr().out
    assert str(report).count("driving_force") == 1 and report.to_dict()["invalid_number"]["rows"] == [1]
    assert said in str(wrap(logarithm(), **options).analyze()).splitlines()[0]


def test_a_nan_at_the_start_is_named_by_the_command_and_pyomo(tmp_path, capfd):
    pyo = pytest.importorskip("pyomo.environ")
    import presolve_tnlp.pyomo  # noqa: F401

    model, said = pyo.ConcreteModel(), "force is nan at the start."
    model.hot, model.cold = pyo.Var(initialize=1), pyo.Var(initialize=2)
    model.force = pyo.Constraint(expr=pyo.log(model.hot - model.cold) >= 1)
    model.cost = pyo.Objective(expr=model.hot**2 + model.cold**2)
    assert said in pyo.SolverFactory("presolve_tnlp").solve(model, load_solutions=False).solver.message
    model.write(path := str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    for arguments in ([path, "-AMPL", "print_level=0"], ["analyze", path]):
        assert main(arguments) == 0 and said in capfd.readouterr().out
    assert said in (tmp_path / "m.sol").read_text()
    assert main([path, "--json"]) == 0 and said in json.loads(capfd.readouterr().out)["status_msg"]
    assert main(["analyze", path, "--json"]) == 0 and said in capfd.readouterr().out


@pytest.mark.parametrize("n", [2, 40])
def test_a_nan_at_the_start_is_named_through_casadi(n):
    opti = Opti()
    x = opti.variable(n)
    opti.minimize(casadi.sumsqr(x))
    opti.subject_to(casadi.log(x[0] - x[1] - 1) >= 1)
    opti.solver("ipopt", {"print_time": False, "show_eval_warnings": False}, QUIET)
    with pytest.raises(
        RuntimeError, match=r"failed: g\[0\] is nan at the start(.*\n)+g\[0\]: .*test_messages.py:\d+"
    ):
        opti.solve()
    solver = nlpsol("s", "ipopt", {"x": opti.x, "f": opti.f}, {"print_time": False, "ipopt": QUIET})
    solver(x0=[0, np.nan] + [0] * (n - 2))
    assert str(solver.stats()["presolve"]).startswith("failed: x0 is not finite in x[1].")


def test_a_limit_names_the_violated_rows_and_the_option():
    text = str(solve(flash(), {"max_iter": 1}, fallback=True, linear=False, aggregation="none")["presolve"])
    assert re.match(r"failed: reached the iteration limit\. The last point violates .*demand", text)
    assert "\ntry: Raise max_iter" in text


def test_diverging_iterates_are_named():
    problem = named(
        Nlp(2, lambda x, y: (y**2 - x**3, [ge(x * x + y, 1)]), [0, -1], [INF, 1], [2, 0]),
        "runaway calm",
        "row",
    )
    report = solve(problem, {"diverging_iterates_tol": 1e6}, fallback=True)["presolve"]
    assert report.status == 4 and report.failure.variable_names == ["runaway"]
    assert "run away in runaway" in str(report).splitlines()[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_report_has_no_lines_of_zeros(seed):
    for problem in (planted_nlp(seed)[0], flash(), logarithm()):
        text = str(solve(problem, fallback=True)["presolve"])
        text = re.sub(r"auxiliary-preprocessing: \d+ of [1-9].*\n.*\n.*|^presolve: .*", "", text, flags=re.M)
        assert not re.search(r"\b0 (of|variable|row|nonzero|x)|\b0 -> 0\b|\b(inf|None)\b", text), text
        assert re.match("(solved|infeasible|failed): ", text)


def test_blocks_that_were_asked_for_are_summarised_even_if_there_are_none():
    problem = Nlp(2, lambda x, y: (x**2 + y**2, [eq(x * y, 1)]))
    assert "auxiliary-preprocessing: 0 of 0" in str(solve(problem, auxiliary=True)["presolve"])


def test_a_note_is_a_sentence_that_names_the_option():
    needs_ipopt_3_14()
    problem = Nlp(60, lambda *x: (sum(v**2 for v in x), [eq(x[0] * x[1], 1)]))
    for ipopt, option in [
        ({}, "linear=True"),
        ({"mu_target": 1e-9}, "mu_target"),
        ({"derivative_test": "first-order"}, "derivative_test"),
        ({"linear_solver": "mumps"}, "linear_solver"),
    ]:
        notes = solve(problem, ipopt)["presolve"].notes
        assert all(re.fullmatch(r"[A-Z].*\. [A-Z].*\.", note) for note in notes), notes
        assert any(option in note for note in notes)


def test_a_sweep_shows_its_progress_on_standard_error(capsys):
    def build(start):
        return wrap(Nlp(1, lambda x: (x * casadi.log(x), []))), [start]

    presolve_tnlp.sweep(build, [1.0, -1.0, 2.0])
    assert capsys.readouterr() == ("", "")
    presolve_tnlp.sweep(build, [1.0, -1.0, 2.0], progress=True)
    out, err = capsys.readouterr()
    assert not out and "3/3" in err and "1 failed" in err
