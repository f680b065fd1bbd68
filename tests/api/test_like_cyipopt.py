"""Every public method of `cyipopt.Problem`, on ours and on cyipopt's."""

import copy
import inspect
import pickle
import types

import numpy as np
import pytest
from support import QUIET, Nlp, eq, le, needs_ipopt_3_14

import presolve_tnlp
from presolve_tnlp import read_model, wrap_with_presolve

cyipopt = pytest.importorskip("cyipopt")
pytestmark = pytest.mark.usefixtures("no_fallback")

CALLBACKS = "objective gradient constraints jacobian jacobianstructure hessian hessianstructure".split()  # noqa: SIM905


def model():
    def build(a, b, c):
        return (a - 4) ** 2 + b**2 + (c - 3) ** 2, [eq(a - 2 * b), le(a + c**2, 4)]

    return Nlp(3, build, lb=[-9, 1, -9], ub=[9, 9, 9])


def built(base, **options):
    """In the subclass style, with attributes whose names we use too."""
    given = model()

    class Problem(base):
        def __init__(self):
            vars(self).update({name: getattr(given, name) for name in CALLBACKS})
            self.diagnostics, self.presolve, self.seen = "mine", "also mine", []
            super().__init__(n=3, m=2, lb=given.lb, ub=given.ub, cl=given.cl, cu=given.cu)

        def intermediate(self, *progress):
            self.seen.append(
                (progress, self.get_current_iterate(), self.get_current_violations(scaled=False))
            )

    nlp = Problem()
    for option in (QUIET | {"tol": 1e-10} | options).items():
        nlp.add_option(*option)
    return nlp


def both(**options):
    return built(presolve_tnlp.Problem, **options), built(cyipopt.Problem, **options)


def assert_same(found, expected):
    assert found.keys() - {"presolve"} == expected.keys()
    for key, value in expected.items():
        assert type(found[key]) is type(value), key
        assert found[key] == (value if isinstance(value, bytes) else pytest.approx(value, abs=1e-6)), key


def test_it_has_every_method_with_the_same_parameters():
    if isinstance(cyipopt.Problem.solve, types.MethodDescriptorType):
        pytest.skip("this build of cyipopt hides its signatures")
    for name in (name for name in dir(cyipopt.Problem) if name.islower() and not name.startswith("_")):
        ours, theirs = (
            inspect.signature(getattr(kind, name)) for kind in (presolve_tnlp.Problem, cyipopt.Problem)
        )
        assert list(ours.parameters) == list(theirs.parameters)


def test_solve_and_the_queries():
    needs_ipopt_3_14()
    ours, theirs = both()
    for start in (
        {"x": np.ones(3)},
        {"x": np.full(3, 2.0), "lagrange": [1.0, 1.0], "zl": [], "zu": np.ones(3)},
    ):
        assert_same(ours.solve(**start)[1], theirs.solve(**start)[1])
        for part in (1, 2):
            assert_same(ours.seen[-1][part], theirs.seen[-1][part])
        assert list(map(type, ours.seen[-1][0])) == list(map(type, theirs.seen[-1][0]))
    assert (ours.diagnostics, ours.presolve) == ("mine", "also mine")


def test_set_problem_scaling():
    needs_ipopt_3_14()
    infos = []
    for nlp in both(nlp_scaling_method="user-scaling"):
        assert nlp.set_problem_scaling(obj_scaling=3.0, x_scaling=[1, 2, 4], g_scaling=[5, 0.1]) is None
        infos.append(nlp.solve(np.ones(3))[1])
        assert nlp.close() is None
    assert_same(*infos)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda nlp: nlp.add_option("tol_", 1.0),
        lambda nlp: nlp.add_option("tol", 1),
        lambda nlp: nlp.add_option("tol", np.float64(1)),
        lambda nlp: nlp.add_option("max_iter", True),
        lambda nlp: nlp.solve(np.ones(2)),
        pytest.param(
            lambda nlp: nlp.solve(np.ones(3), lagrange=[1.0]),
            marks=pytest.mark.skipif(cyipopt.__version__ == "1.3.0", reason="it does not check the length"),
        ),
        lambda nlp: nlp.set_problem_scaling(x_scaling=[1.0]),
        lambda nlp: nlp.get_current_iterate(),
        lambda nlp: nlp.get_current_violations(),
    ],
)
def test_misuse_raises_the_same_kind_of_error(misuse):
    ours, theirs = both()
    with pytest.raises((TypeError, ValueError, RuntimeError)) as expected:
        misuse(theirs)
    with pytest.raises(expected.type):
        misuse(ours)


class Sphere:
    def objective(self, x):
        return x @ x

    def gradient(self, x):
        return 2 * x


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda nlp: pickle.loads(pickle.dumps(nlp))])
def test_unlike_cyipopts_it_can_be_duplicated_after_a_solve(duplicate):
    nlp = presolve_tnlp.Problem(2, 0, Sphere(), lb=[1, 2], ub=[1, 5])
    nlp.add_option("print_level", 0)
    x, _ = nlp.solve(np.ones(2))
    assert np.array_equal(duplicate(nlp).solve(np.ones(2))[0], x)


@pytest.mark.parametrize("text", ["obj_scaling_factor 2", "obj_scaling_factor -2", "tol 1e-9"])
def test_no_options_file_turns_a_maximisation_round(text, tmp_path, monkeypatch, engine):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(f"{text}\nprint_level 0\n")
    columns = "COLUMNS\n x gain 1 cap 1\n y gain 2 cap 1\nRHS\n r cap 3\nENDATA\n"
    (tmp_path / "t.mps").write_text("NAME t\nOBJSENSE\n MAX\nROWS\n N gain\n L cap\n" + columns)
    for enabled in (True, False):
        x, _ = wrap_with_presolve(read_model("t.mps"), engine=engine, enabled=enabled).solve(np.ones(2))
        assert x == pytest.approx([0, 3], abs=1e-6)
