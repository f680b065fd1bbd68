"""A call can be answered by the rules, by CasADi's solver with ours inside, or by the fallback.

Options, the log and threads must work alike on all of them.
"""

import contextlib
import io
from concurrent.futures import ThreadPoolExecutor

import casadi
import casadi.tools
import numpy as np
import pytest

from presolve_tnlp.casadi import Opti, nlpsol
from presolve_tnlp.ipopt.library import casadi_folder
from presolve_tnlp.ipopt.version import ipopt_version
from presolve_tnlp.kkt.sparse_solver import SparseSolver

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-10}
NO_RULES = {"auxiliary": False, "aggregation": "none", "linear": False, "symmetry": False}
PATHS = {
    "reduced": {"fallback": False},
    "original": {"fallback": False} | NO_RULES,
    "off": {"enabled": False},
    "fallback": {},
}
INPUTS = {"x0": 0.3, "lbg": [0, 0.01, -np.inf, -3, 0], "ubg": [0, np.inf, 2, -0.2, 0]}


@pytest.fixture(params=PATHS)
def path(request, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    if request.param == "fallback":
        monkeypatch.setattr(SparseSolver, "factorise", lambda *_: 1 / 0)
    return {"presolve": PATHS[request.param]}


def problem(kind=casadi.SX):
    """Rows 1 and 3 are simple bounds, the second with a slope that depends on p."""
    x, p = kind.sym("x", 4), kind.sym("p")
    g = casadi.vertcat(x[0] - 2 * x[1] - p, x[2], x[0] + x[2] ** 2, -p * x[3] + 0.1, x[1] - x[3] * x[2])
    return {"x": x, "p": p, "f": casadi.sumsqr(x) - casadi.log(x[2]), "g": g}


def assert_same_answers(path, opts, nlp=None, **inputs):
    nlp = nlp or problem()
    ours, theirs = (
        nlpsol("s", "ipopt", nlp, QUIET | opts | path),
        casadi.nlpsol("s", "ipopt", nlp, QUIET | opts),
    )
    for p in (1.0, 1.0, 0.6):
        found, expected = (solver(p=p, **INPUTS | inputs) for solver in (ours, theirs))
        if opts.get("detect_simple_bounds"):
            # CasADi 3.8 gives a simple row with a negative slope the wrong sign.
            expected["g"][3] = 0.1 - p * expected["x"][3]
        for key in expected:
            np.testing.assert_allclose(found[key], expected[key], atol=2e-6, err_msg=key)
        assert ours.stats()["return_status"] == theirs.stats()["return_status"]
        assert ours.stats().keys() == theirs.stats().keys() | {"presolve"}
    assert bool(ours.stats()["presolve"].fallback) == (path["presolve"] == {})
    return ours, theirs


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
@pytest.mark.parametrize(
    "opts",
    [
        {},
        {"detect_simple_bounds": True},
        {"detect_simple_bounds": True, "equality": [True, False, False, False, True], "expand": True},
        {"bound_consistency": True},
        {"clip_inactive_lam": True, "inactive_lam_strategy": "abstol", "inactive_lam_value": 1e-3},
        {"calc_lam_x": True, "calc_f": True, "calc_g": True},
        {"calc_lam_p": False, "record_time": True},
        {"ipopt.hessian_approximation": "limited-memory", "ipopt.tol": 1e-8},
        {"ipopt.honor_original_bounds": "yes", "ipopt.max_cpu_time": 100, "ipopt.max_iter": 500},
        {"convexify_strategy": "eigen-clip"},
    ],
    ids=str,
)
def test_an_option_means_the_same(path, opts, kind):
    assert_same_answers(path, opts, problem(kind))


def test_simple_bounds_keep_the_iterates_in_the_domain(path):
    ours, _ = assert_same_answers(path, {"detect_simple_bounds": True, "show_eval_warnings": False}, x0=0)
    assert ours.stats()["success"] and ours.stats()["presolve"].m_original == 5


def test_simple_bounds_when_maximising(path):
    nlp = problem()
    opts = {"detect_simple_bounds": True, "ipopt.obj_scaling_factor": -1}
    ours = nlpsol("s", "ipopt", nlp | {"f": -nlp["f"]}, QUIET | opts | path)(p=1, **INPUTS)
    expected = casadi.nlpsol("s", "ipopt", nlp, QUIET)(p=1, **INPUTS)
    np.testing.assert_allclose(ours["lam_g"], -expected["lam_g"], atol=2e-6)


def test_the_options_file_counts_unless_the_dictionary_differs(path, tmp_path):
    (tmp_path / "ipopt.opt").write_text("obj_scaling_factor -2\nhonor_original_bounds yes\nmax_iter 1\n")
    nlp = problem()
    assert_same_answers(path, {"ipopt.max_iter": 300}, nlp | {"f": -nlp["f"]})


@pytest.mark.skipif(ipopt_version() < (3, 14, 13), reason="this Ipopt cannot append to a file")
def test_the_output_file_gathers_all_calls(path, tmp_path):
    (tmp_path / "log").write_text("stale")
    solver = nlpsol(
        "s", "ipopt", problem(), QUIET | path | {"ipopt.output_file": "log", "ipopt.file_print_level": 5}
    )
    for _ in range(3):
        solver(p=1, **INPUTS)
    text = (tmp_path / "log").read_text()
    assert text.count("EXIT: Optimal") >= 3 and "stale" not in text


def test_everything_is_printed_through_sys_stdout(path, capfd):
    opts = {"print_time": True, "print_in": True, "ipopt.print_level": 5}
    solver = nlpsol("s", "ipopt", problem(), QUIET | path | opts)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        solver(p=1, **INPUTS)
    text = printed.getvalue()
    assert "iter    objective" in text and "EXIT: Optimal" in text and not capfd.readouterr().out
    assert text.count("t_proc      (avg)") == text.count("Input 0 (x0)") == 1


class Viewer(casadi.Callback):
    def __init__(self):
        super().__init__()
        self.seen = []
        self.construct("viewer", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, index):
        return casadi.Sparsity.dense([4, 1, 5, 4, 5, 1][index])

    def eval(self, arguments):
        self.seen.append(arguments)
        return [0]


@pytest.mark.parametrize(
    "opts", [{}, {"detect_simple_bounds": True}, {"iteration_callback_step": 2}], ids=str
)
def test_the_iteration_callback(path, opts):
    viewer = Viewer()
    solver = nlpsol("s", "ipopt", problem(), QUIET | path | opts | {"iteration_callback": viewer})
    result, step = solver(p=1, **INPUTS), opts.get("iteration_callback_step", 1)
    stats = solver.stats()
    assert len(viewer.seen) == stats["n_call_callback_fun"] >= stats["iter_count"] // step + 1
    assert len(viewer.seen) <= stats["iter_count"] // step + 2
    for value, key in zip(viewer.seen[-1], ("x", "f", "g", "lam_x", "lam_g"), strict=False):
        np.testing.assert_allclose(value, result[key], atol=1e-4)


def test_threads_give_the_serial_answers(path):
    solver, values = nlpsol("s", "ipopt", problem(), QUIET | path), np.linspace(0.5, 1.2, 12)
    serial = np.hstack([solver(p=p, **INPUTS)["x"] for p in values])
    # A CasADi that is not from its own wheel runs its own solver there.
    slack = 0 if any(casadi_folder().glob("libcasadi.*")) else 1e-6
    assert np.abs(solver.map(12, "thread", 4)(p=values[None], **INPUTS)["x"].full() - serial).max() <= slack

    def alone(p):
        return nlpsol("s", "ipopt", problem(), QUIET | path)(p=p, **INPUTS)["x"]

    with ThreadPoolExecutor(4) as pool:
        for solve in (alone, lambda p: solver(p=p, **INPUTS)["x"]):
            assert np.array_equal(np.hstack(list(pool.map(solve, values))), serial)


def test_the_problem_may_be_a_function_or_hold_structures(path):
    nlp = problem()
    oracle = casadi.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]], ["x", "p"], ["f", "g"])
    assert_same_answers(path, {}, oracle)
    for structure in (casadi.tools.struct_symSX, casadi.tools.struct_symMX):
        x, p = structure([casadi.tools.entry("v", shape=4)]), structure(["p"])
        f, g = oracle(x.cat, p.cat)
        assert_same_answers(path, {"detect_simple_bounds": True}, {"x": x, "p": p, "f": f, "g": g})


def test_a_solver_inside_the_callback_of_another(path):
    inner, seen = nlpsol("inner", "ipopt", problem(), QUIET | path), []
    opti = Opti()
    x = opti.variable(2)
    opti.minimize(casadi.sumsqr(x) + casadi.exp(x[0]))
    opti.subject_to(x[0] + x[1] == 1)
    opti.callback(lambda _: seen.append(float(inner(p=1, **INPUTS)["f"])))
    opti.solver("ipopt", QUIET | path)
    assert opti.solve().stats()["success"] and len(seen) > 1 and len(set(seen)) == 1


def test_an_infeasible_solve_ends_where_only_the_conflict_is_violated(path):
    opti = Opti()
    x = opti.variable(4)
    opti.subject_to([x[0] + x[1] >= 3, x[0] == x[1], x[1] <= 1, x[2] >= 7, x[2] * x[3] == 14])
    opti.minimize(casadi.sumsqr(x))
    opti.solver("ipopt", QUIET | path)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve()
    assert opti.debug.value(x[2]) >= 7 - 1e-6 and opti.debug.value(x[2] * x[3]) == pytest.approx(14, abs=1e-4)


def test_a_callback_can_read_the_statistics_so_far(path):
    opti, seen = Opti(), []
    x = opti.variable(2)
    opti.minimize(casadi.sumsqr(x) + casadi.exp(x[0]))
    opti.subject_to(x[0] + x[1] == 1)
    opti.callback(
        lambda _: seen.append((opti.debug.stats()["iterations"]["obj"][-1], opti.debug.value(opti.f)))
    )
    opti.solver("ipopt", QUIET | path)
    opti.solve()
    assert len(seen) > 1
    np.testing.assert_allclose(*zip(*seen, strict=True))
