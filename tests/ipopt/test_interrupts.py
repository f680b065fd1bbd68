"""One Ctrl-C ends a solve with KeyboardInterrupt, on every engine and path, whenever it arrives."""

import signal
import traceback

import casadi
import numpy as np
import pytest
from support import QUIET

from presolve_tnlp import Problem
from presolve_tnlp.casadi import Opti, nlpsol

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends signals")

N = 60
# Steepest descent down a valley, to a tolerance that it cannot meet. The limit only ends a failing test.
ENDLESS = QUIET | {
    "hessian_approximation": "limited-memory", "limited_memory_max_history": 0, "tol": 1e-30,
    "acceptable_iter": 0, "max_iter": 10**6, "max_cpu_time": 5.0,
}  # fmt: skip
NO_RULES = {"auxiliary": False, "aggregation": "none", "linear": False, "symmetry": False}
PATHS = [{"aggregation": "ld2"}, NO_RULES, {"enabled": False}]


@pytest.fixture
def interrupt():
    """Timed in processor seconds, through the handler that Python has for Ctrl-C."""

    def during(solve, seconds):
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        with pytest.raises(KeyboardInterrupt):
            solve()

    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    yield during
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


def valley(x):
    return 100 * casadi.sumsqr(x[2:] - x[1:-1] ** 2) + casadi.sumsqr(1 - x)


class Valley:
    def objective(self, x):
        return 100 * np.sum((x[2:] - x[1:-1] ** 2) ** 2) + np.sum((1 - x) ** 2)

    def gradient(self, x):
        gap = 200 * (x[2:] - x[1:-1] ** 2)
        return 2 * (x - 1) + np.pad(gap, (2, 0)) - np.pad(2 * gap * x[1:-1], 1)

    def constraints(self, x):
        return x[:1] - x[1:2]

    def jacobianstructure(self):
        return [0, 0], [0, 1]

    def jacobian(self, x):
        return [1.0, -1.0]


@pytest.mark.parametrize("options", PATHS)
def test_callbacks(interrupt, engine, options):
    if engine == "cyipopt" and pytest.importorskip("cyipopt").__version__ == "1.3.0":
        pytest.skip("its own code around a callback now and then swallows the signal")
    nlp = Problem(N, 1, Valley(), cl=[0], cu=[0], engine=engine, **options)
    for option in ENDLESS.items():
        nlp.add_option(*option)
    for k in range(12):
        interrupt(lambda: nlp.solve(np.full(N, -1.2)), 0.002 * (k + 1))


class Identity(casadi.Callback):
    """Python inside the model, or as the iteration callback, where CasADi catches what it raises."""

    def __init__(self, inputs):
        super().__init__()
        self._inputs = inputs
        self.construct("identity", {"enable_fd": True})

    def get_n_in(self):
        return self._inputs

    def get_sparsity_in(self, index):
        return casadi.Sparsity.scalar() if self._inputs == 1 else casadi.Sparsity(0, 0)

    def eval(self, arguments):
        sum(range(3000))
        return [arguments[0] if self._inputs == 1 else 0]


@pytest.mark.parametrize("python", ["nowhere", "model", "iteration_callback"])
@pytest.mark.parametrize("options", PATHS)
def test_nlpsol(interrupt, options, python):
    x, callback = casadi.MX.sym("x", N), Identity(1 if python == "model" else 6)
    nlp = {"x": x, "f": valley(x) + (callback(x[0]) if python == "model" else 0), "g": x[0] - x[1]}
    opts = {"print_time": False, "ipopt": ENDLESS, "presolve": options}
    solver = nlpsol("s", "ipopt", nlp, opts | ({python: callback} if python == "iteration_callback" else {}))
    for k in range(12):
        interrupt(lambda: solver(x0=-1.2, lbg=0, ubg=0), 0.002 * (k + 1))


@pytest.mark.parametrize("options", PATHS)
def test_opti_keeps_the_latest_iterate(interrupt, options):
    opti = Opti()
    x = opti.variable(N)
    opti.minimize(valley(x))
    opti.subject_to(x[0] == x[1])
    opti.set_initial(x, -1.2)
    opti.solver("ipopt", {"print_time": False, "presolve": options}, ENDLESS)
    interrupt(opti.solve, 0.3)
    assert opti.debug.value(opti.f) < 0.01 * opti.debug.value(opti.f, opti.initial())
    assert not opti.stats()["success"] and opti.stats()["iter_count"] > 0


def test_one_that_casadi_drops_while_the_graph_is_read(monkeypatch):
    """Its bindings call this while they try overloads, and clear what it raises."""
    x, pending = casadi.MX.sym("x", N), [signal.SIGINT]
    opts = {"print_time": False, "ipopt": QUIET, "presolve": PATHS[0]}
    solver = nlpsol("s", "ipopt", {"x": x, "f": valley(x), "g": x[0] - x[1]}, opts)
    convert, before = casadi.casadi.DM_from_array, signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(*arguments):
        if pending and "prepare" in [frame.f_code.co_name for frame, _ in traceback.walk_stack(None)]:
            signal.raise_signal(pending.pop())
        return convert(*arguments)

    for module in (casadi, casadi.casadi):
        monkeypatch.setattr(module, "DM_from_array", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solver(x0=-1.2, lbg=0, ubg=0)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_a_python_callback_is_found_inside_a_map():
    x, callback = casadi.MX.sym("x", 3), Identity(1)
    nlp = {"x": x, "f": casadi.sumsqr(callback.map(3)(x.T) - 1)}
    assert nlpsol(
        "s", "ipopt", nlp, {"ipopt.hessian_approximation": "limited-memory"}
    )._solver.form.calls_python
