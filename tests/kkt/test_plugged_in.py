"""Our solvers inside Ipopt: who factorises, what happens when they fail, and what they leave behind."""

import gc
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest
from support import QUIET, Nlp, Variant, assert_kkt, eq, ge, le, needs_ipopt_3_14, solve, solve_checked, wrap

from presolve_tnlp.casadi import nlpsol
from presolve_tnlp.cli.main import main
from presolve_tnlp.ipopt import linear_solver
from presolve_tnlp.kkt import sparse_solver, symbolic
from presolve_tnlp.kkt.condensed_solver import CondensedSolver
from presolve_tnlp.kkt.sparse_solver import SparseSolver

NO_RULES = {"auxiliary": False, "aggregation": "none", "linear": False, "symmetry": False}
OURS = ["builtin", "condensed"]


@pytest.fixture(autouse=True)
def an_ipopt_that_loads_ours(request):
    needs_ipopt_3_14(request.getfixturevalue("engine") if "engine" in request.fixturenames else "auto")


def hs71(x0=(1, 5, 5, 1)):
    def build(a, b, c, d):
        return a * d * (a + b + c) + c, [ge(a * b * c * d, 25), eq(a**2 + b**2 + c**2 + d**2, 40)]

    return Nlp(4, build, [1] * 4, [5] * 4, x0)


def needs_restoration():
    """After Wächter and Biegler, from a start that restoration can rescue."""
    return Nlp(3, lambda x, s, t: (x, [eq(x**2 - s, -1), eq(x - t, 1)]), [-np.inf, 0, 0], None, [-3, 1, 1])


def control_problem(seed, steps=12):
    """The first `steps` variables are the controls."""
    rng = np.random.default_rng(seed)
    gain, targets = rng.uniform(0.1, 1), rng.uniform(-1, 1, steps)

    def build(*v):
        u, x = v[:steps], v[steps:]
        rows = [eq(x[k + 1] - x[k] + gain * (x[k + 1] ** 3 - u[k])) for k in range(steps)]
        rows += [le(x[k + 1] + 0.2 * u[k] ** 2, 0.7) for k in range(0, steps, 3)]
        return sum((x[k + 1] - targets[k]) ** 2 + 0.1 * u[k] ** 2 for k in range(steps)), rows

    lb, ub = [-1] * steps + [0.2] + [-0.5] * steps, [1] * steps + [0.2] + [np.inf] * steps
    return Nlp(2 * steps + 1, build, lb, ub, rng.uniform(-3, 3, 2 * steps + 1))


@pytest.fixture
def factorisations(monkeypatch):
    """The classes that factorised, in order."""
    seen = []
    for kind in (SparseSolver, CondensedSolver):

        def counted(self, *arguments, original=kind.factorise):
            seen.append(type(self))
            return original(self, *arguments)

        monkeypatch.setattr(kind, "factorise", counted)
    return seen


@pytest.mark.parametrize("rules", [{}, NO_RULES])
def test_ours_is_the_default_on_both_engines(engine, rules, factorisations):
    report = solve_checked(hs71(), engine=engine, **rules)["presolve"]
    assert report.linear_solver == "builtin" and "linear solver: builtin" in str(report)
    assert len(factorisations) >= report.iterations > 0


@pytest.mark.parametrize("kkt_solver", OURS)
@pytest.mark.parametrize("seed", range(8))
def test_the_iterates_are_plain_ipopts(seed, kkt_solver):
    problem = control_problem(seed)
    plain, info = solve(problem, enabled=False), solve_checked(problem, kkt_solver=kkt_solver, **NO_RULES)
    assert info["presolve"].linear_solver == kkt_solver and plain["presolve"].linear_solver == "mumps"
    assert info["presolve"].iterations == plain["presolve"].iterations
    np.testing.assert_allclose(info["x"], plain["x"], atol=1e-7)


@pytest.mark.parametrize("kkt_solver", OURS)
@pytest.mark.parametrize(
    "ipopt",
    [
        {"hessian_approximation": "limited-memory"},
        {"hessian_approximation": "limited-memory", "limited_memory_aug_solver": "extended"},
        {"mu_strategy": "adaptive"},
        {"fixed_variable_treatment": "make_constraint"},
        {"fixed_variable_treatment": "relax_bounds"},
        {"linear_system_scaling": "slack-based"},
        {"start_with_resto": "yes"},
        {"perturb_always_cd": "yes"},
        {"ma27_pivtol": 0.9},
        {"ma27_pivtolmax": 1e-7},
        {"mumps_pivtol": 1e-2},
    ],
    ids=str,
)
def test_ipopts_other_methods(ipopt, kkt_solver):
    info = solve_checked(control_problem(0), ipopt, kkt_solver=kkt_solver, **NO_RULES)
    assert info["presolve"].linear_solver == kkt_solver
    assert info["obj_val"] == pytest.approx(solve(control_problem(0), enabled=False)["obj_val"], rel=1e-6)


@pytest.mark.parametrize("where", ["option", "file", "hsllib", "kkt_solver", "enabled"])
def test_the_users_choice_wins(where, engine, factorisations, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if where == "file":
        (tmp_path / "ipopt.opt").write_text("linear_solver mumps\n")
    ipopt = {"option": {"linear_solver": "mumps"}, "hsllib": {"hsllib": "libhsl.so"}}.get(where)
    options = {"kkt_solver": {"kkt_solver": "ipopt"}, "enabled": {"enabled": False}}.get(where, {})
    assert solve_checked(hs71(), ipopt, engine=engine, **options)["presolve"].linear_solver == "mumps"
    assert not factorisations


@pytest.mark.parametrize(
    "bits, name, why", [((0x403, 0x47F), "ma27", "has HSL"), ((0x400, 0x400), "mumps", "cannot load")]
)
def test_an_ipopt_that_is_not_for_us_says_why(bits, name, why, monkeypatch, factorisations):
    monkeypatch.setattr(linear_solver, "available_solvers", lambda engine: bits)
    report = solve_checked(hs71())["presolve"]
    assert report.linear_solver == name and why in " ".join(report.notes) and not factorisations
    with pytest.raises(ValueError, match=f"kkt_solver='builtin' cannot be used, because this Ipopt {why}"):
        solve(hs71(), kkt_solver="builtin")


def test_two_choices_are_an_error():
    with pytest.raises(ValueError, match="linear_solver is set; remove that"):
        solve(hs71(), {"linear_solver": "mumps"}, kkt_solver="condensed")


def casadi_solver(**options):
    x = casadi.SX.sym("x", 2)
    problem = {"x": x, "f": (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2, "g": casadi.sumsqr(x)}
    return nlpsol("solver", "ipopt", problem, {"print_time": False, "ipopt": QUIET} | options)


@pytest.mark.parametrize("native", [{}, {"pass_nonlinear_variables": True}], ids=["presolved", "native"])
@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, "builtin"),
        ({"presolve": {"kkt_solver": "condensed"}}, "condensed"),
        ({"ipopt.linear_solver": "mumps"}, "mumps"),
        ({"presolve": False}, "mumps"),
    ],
)
def test_casadi(native, options, expected, factorisations):
    solver = casadi_solver(**options, **native)
    for _ in range(2):
        np.testing.assert_allclose(solver(x0=[-1, 2], ubg=4)["x"].full().ravel(), 1, atol=1e-6)
        assert solver.stats()["presolve"].linear_solver == expected
    assert bool(factorisations) == (expected != "mumps")


def test_casadis_environment_variable_is_a_choice(monkeypatch):
    monkeypatch.setenv("IPOPT_DEFAULT_LINEAR_SOLVER", "mumps")
    solver = casadi_solver()
    solver(ubg=4)
    assert solver.stats()["presolve"].linear_solver == "mumps"


def test_the_command(tmp_path, factorisations, capfd):
    pyomo = pytest.importorskip("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(bounds=(0, 3))
    model.cost = pyomo.Objective(expr=(model.x - 1) ** 4)
    model.write(str(tmp_path / "model.nl"))
    assert main([str(tmp_path / "model.nl"), "presolve_kkt_solver=ipopt"]) == 0
    assert "MUMPS" in capfd.readouterr().out and not factorisations
    assert main([str(tmp_path / "model.nl")]) == 0
    assert "linear solver ma27" in capfd.readouterr().out and factorisations


def break_after(monkeypatch, method, calls, error):
    original, left = getattr(SparseSolver, method), iter(range(calls))

    def failing(self, *arguments):
        if next(left, None) is None:
            raise error
        return original(self, *arguments)

    monkeypatch.setattr(SparseSolver, method, failing)


@pytest.mark.parametrize("method", ["factorise", "solve"])
@pytest.mark.parametrize("calls", [0, 3])
def test_a_failure_ends_with_plain_ipopt(engine, method, calls, monkeypatch):
    break_after(monkeypatch, method, calls, MemoryError("no room"))
    info = solve_checked(hs71(), engine=engine, fallback=True)
    report = info["presolve"]
    assert report.linear_solver == "mumps" and "no room" in report.fallback
    with pytest.raises(MemoryError, match="no room"):
        solve(hs71(), engine=engine)


def test_factors_that_cannot_fit_are_the_reason_for_the_fallback(monkeypatch):
    monkeypatch.setattr(sparse_solver, "SURE_TO_FIT", 0)
    monkeypatch.setattr(sparse_solver, "spare_bytes", lambda: 100)
    report = solve_checked(control_problem(0), fallback=True, **NO_RULES)["presolve"]
    assert report.linear_solver == "mumps" and "the factors of the KKT matrix would take" in report.fallback


def test_the_last_attempt_keeps_to_the_users_limit(monkeypatch):
    break_after(monkeypatch, "factorise", 4, MemoryError())
    info = solve(hs71(), {"max_iter": 6}, fallback=True)
    assert info["status"] == -1 and info["presolve"].iterations == 6


def test_a_failure_under_casadis_own_solver(monkeypatch):
    break_after(monkeypatch, "factorise", 2, MemoryError())
    solver = casadi_solver(pass_nonlinear_variables=True)
    np.testing.assert_allclose(solver(x0=[-1, 2], ubg=4)["x"].full().ravel(), 1, atol=1e-6)
    assert solver.stats()["presolve"].linear_solver == "mumps" and solver.stats()["presolve"].fallback


@pytest.mark.parametrize("method", ["factorise", "solve"])
def test_an_interrupt_is_final(engine, method, monkeypatch):
    break_after(monkeypatch, method, 2, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        solve(hs71(), engine=engine, fallback=True)


def test_no_solver_outlives_its_run():
    phases = []
    problem = Variant(needs_restoration(), intermediate=lambda phase, *_: phases.append(phase))
    gc.collect()
    gc.disable()
    try:
        solve(problem, {"start_with_resto": "yes"}, **NO_RULES)
        assert 1 in phases and not [item for item in gc.get_objects() if type(item) is SparseSolver]
    finally:
        gc.enable()


@pytest.mark.parametrize("small_pattern", [0, 2**15])
def test_the_analysis_is_reused_and_changes_no_bit(monkeypatch, small_pattern):
    monkeypatch.setattr(symbolic, "SMALL_PATTERN", small_pattern)
    problem, made, original = control_problem(1), [], symbolic.minimum_degree
    fresh = solve(problem, **NO_RULES)
    monkeypatch.setattr(symbolic, "minimum_degree", lambda *given: made.append(1) or original(*given))
    nlp = wrap(problem, **NO_RULES)
    nlp.solve(-problem.x0)
    nlp.solve(problem.x0)
    before = len(made)
    assert np.array_equal(nlp.solve(problem.x0)[0], fresh["x"]) and len(made) == before > 0


def test_threads_are_independent(engine):
    problems = [control_problem(seed, steps=10 + seed) for seed in range(8)]
    serial = [solve(problem, engine=engine)["x"] for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda problem: solve(problem, engine=engine)["x"], problems))
    assert all(map(np.array_equal, serial, threaded))


def test_nested_solves_are_independent(engine):
    outer, inner, found = control_problem(2), hs71(), []
    nesting = Variant(outer, intermediate=lambda *_: found.append(solve(inner, engine=engine)["x"]))
    assert np.array_equal(solve(nesting, engine=engine)["x"], solve(outer, engine=engine)["x"])
    assert len(found) > 3 and (np.array(found) == solve(inner, engine=engine)["x"]).all()


@pytest.mark.parametrize("rules", [{}, NO_RULES])
@pytest.mark.parametrize(
    "named", [{"controls": range(12)}, {"states": range(13, 25)}, {"controls": range(15)}]
)
def test_condensed_takes_controls_and_states(named, rules, monkeypatch):
    kept, original = [], CondensedSolver.solve
    monkeypatch.setattr(
        CondensedSolver, "solve", lambda self, b: kept.append(self._reduction.kept) or original(self, b)
    )
    solve_checked(control_problem(3), kkt_solver="condensed", **named, **rules)
    assert kept[-1][:12].tolist() == list(range(12))
    # Two more controls leave two equalities without a state; the fixed variable is not Ipopt's.
    assert kept[-1].size == (16 if len(named.get("controls", ())) == 15 else 12)


def test_condensed_refuses_too_many_states_and_too_much_memory():
    with pytest.raises(ValueError, match="cannot determine all states: 2 too many"):
        solve(control_problem(0), kkt_solver="condensed", controls=range(10), fallback=True, **NO_RULES)
    with pytest.raises(ValueError, match=r"with 200 controls would need about \d+ MiB.*max_dense_megabytes"):
        solve(control_problem(0, 200), kkt_solver="condensed", max_dense_megabytes=1, fallback=True)


def test_condensed_finds_negative_curvature():
    problem = Nlp(3, lambda x, y, z: (x**4 - x**2 + z**2 + y**2, [eq(y + y**3 - x * z)]), x0=[0.01, 1, 1])
    assert solve_checked(problem, kkt_solver="condensed", **NO_RULES)["obj_val"] == pytest.approx(-0.25)


def test_condensed_leaves_dependent_rows_to_the_sparse_solver():
    problem = Nlp(3, lambda x, y, z: (x**2 + y**2 + z**4, [eq(x + y + z, 1), eq(2 * x + 2 * y + 2 * z, 2)]))
    info = solve(problem, kkt_solver="condensed", **NO_RULES)
    assert_kkt(problem, info)
    assert "went to the sparse solver" in " ".join(info["presolve"].notes)


@pytest.mark.parametrize("name", ["paper/opf118", "classic/gasoil"])
def test_condensed_on_real_models(corpus, name, factorisations, monkeypatch):
    gave_up, original = [], CondensedSolver._reduce
    monkeypatch.setattr(CondensedSolver, "_reduce", lambda self: original(self) or gave_up.append(1))
    plain = solve(corpus(name), enabled=False)
    info = solve_checked(corpus(name), kkt_solver="condensed", **NO_RULES)
    assert info["obj_val"] == pytest.approx(plain["obj_val"], rel=1e-7)
    assert info["presolve"].iterations <= plain["presolve"].iterations + 2
    assert factorisations.count(CondensedSolver) > plain["presolve"].iterations and len(gave_up) <= 2
