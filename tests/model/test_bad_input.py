"""Each error names its culprit."""

import numpy as np
import pytest
from support import Nlp, Variant, eq, wrap

from presolve_tnlp import Problem


@pytest.fixture(scope="module")
def problem():
    return Nlp(3, lambda x, y, w: (x * y + x**2 + y**2 + w**2, [eq(x + y, 1), eq(w - x**2)]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ub": [1, 2]}, "ub has length 2, expected 3"),
        ({"cu": [1, 0, 0]}, "cu has length 3, expected 2"),
        ({"lb": [0, np.nan, 0]}, r"lb\[1\] is NaN"),
        ({"cl": [None, 0]}, r"cl\[0\] is NaN or None"),
        ({"lb": [0, np.inf, 0]}, r"lb\[1\] is inf"),
        ({"lb": ["low", 0, 0]}, "lb must be an array of numbers"),
        ({"lb": [0, 0, 2], "ub": [1, 1, 1]}, r"lb\[2\] = 2.0 is above ub\[2\] = 1.0"),
        ({"cl": [2, 0]}, r"cl\[0\] = 2.0 is above cu\[0\] = 1.0"),
        ({"cl": None, "cu": None}, "neither cl nor cu"),
        ({"x0": [0, 0]}, "x0 has length 2, expected 3"),
        ({"x0": [0, np.nan, 0]}, r"x0\[1\] is nan"),
        ({"gradient": None}, r"no gradient\(\)"),
        ({"jacobian": None}, r"no jacobian\(\)"),
        ({"objective": lambda x: None}, r"objective\(x\) returned None"),
        ({"objective": lambda x: x}, r"objective\(x\) has length 3, expected 1"),
        ({"gradient": lambda x: x[:2]}, r"gradient\(x\) has length 2, expected 3"),
        ({"constraints": lambda x: x}, r"constraints\(x\) has length 3, expected 2"),
        ({"jacobian": lambda x: x}, r"jacobian\(x\) has length 3, expected 4"),
        ({"hessian": lambda x, *_: x}, r"hessian\(...\) has length 3, expected 4"),
        (
            {"jacobianstructure": lambda: ([0, 2], [0, 1])},
            r"jacobianstructure\(\) rows: index 2 at position 1",
        ),
        ({"jacobianstructure": lambda: ([0, 1], [-1, 1])}, r"jacobianstructure\(\) columns: index -1"),
        ({"jacobianstructure": lambda: ([0, 1], [1])}, "2 rows but 1 columns"),
        ({"jacobianstructure": lambda: None}, "must return two arrays"),
        ({"hessianstructure": lambda: ([0, 3], [0, 1])}, r"hessianstructure\(\) rows: index 3"),
        ({"hessianstructure": lambda: ([0, 0], [0, 1])}, r"entry 1 at \(0, 1\) is in the upper triangle"),
    ],
)
def test_a_malformed_problem(problem, changes, message, engine):
    broken = Variant(problem, **changes)
    with pytest.raises(ValueError, match=message):
        wrap(broken, fallback=True, engine=engine).solve(broken.x0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"auxilary": True}, TypeError, "'auxilary'; did you mean 'auxiliary'"),
        ({"tol": 1e-6}, TypeError, "'tol'.*add_option"),
        ({"options": {"tol": 1e-6}}, TypeError, "PresolveOptions, not dict"),
        ({"aggregation": "ld3"}, ValueError, "aggregation='ld3'.*ld2"),
        ({"auxiliary": "no"}, TypeError, "auxiliary='no'"),
        ({"keep_variables": [3]}, ValueError, "keep_variables: index 3"),
        ({"keep_constraints": [-1]}, ValueError, "keep_constraints: index -1"),
        (
            {"keep_variables": [True, False, True]},
            TypeError,
            "keep_variables must be a list of integer indices",
        ),
    ],
)
def test_a_bad_presolve_option(problem, options, error, message):
    with pytest.raises(error, match=message):
        wrap(problem, **options)


@pytest.mark.parametrize(
    ("name", "value"), [("max_itr", 5), ("tol", 1), ("tol", -1.0), ("tol", np.float64(1e-6)), ("sb", True)]
)
def test_a_bad_ipopt_option_is_refused_at_once_and_forgotten(problem, name, value, engine):
    nlp = wrap(problem, engine=engine)
    with pytest.raises(TypeError, match=name):
        nlp.add_option(name, value)
    assert nlp.solve(problem.x0)[1]["status"] == 0


def test_wrong_lengths_elsewhere(problem):
    nlp = wrap(problem)
    with pytest.raises(ValueError, match="lagrange has length 1, expected 2"):
        nlp.solve(problem.x0, lagrange=[1.0])
    with pytest.raises(ValueError, match="g_scaling has length 3, expected 2"):
        nlp.set_problem_scaling(g_scaling=[1, 1, 1])
    with pytest.raises(ValueError, match="x has length 3, expected 1"):
        nlp.presolve(problem.x0).postsolve(problem.x0)
    with pytest.raises(TypeError, match="n must be an integer"):
        Problem(3.0, 2, problem, cl=problem.cl)
