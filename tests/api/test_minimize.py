"""The drop-in for cyipopt's SciPy interface."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import coo_array

from presolve_tnlp import minimize_ipopt

X0 = [0.5, 0.5, 0.5]
ALIAS = np.array([[1.0, -2.0, 0.0]])


def distance(x, target=2.0):
    return ((x - target) ** 2).sum()


def slope(x, target=2.0):
    return 2 * (x - target)


def exact(wrap):
    return {
        "jac": slope,
        "hess": lambda x: wrap(2 * np.eye(3)),
        "constraints": [
            {
                "type": "eq",
                "fun": ALIAS.dot,
                "jac": lambda x: wrap(ALIAS),
                "hess": lambda x, v: wrap(np.zeros((3, 3))),
            },
            {
                "type": "ineq",
                "fun": lambda x: 3 - x @ x,
                "jac": lambda x: wrap(-2 * x[None]),
                "hess": lambda x, v: wrap(-2 * v[0] * np.eye(3)),
            },
        ],
    }


CALLS = {
    "dense": exact(np.array),
    "sparse": exact(coo_array),
    "differences": {"constraints": {"type": "eq", "fun": ALIAS.dot}, "options": {"tol": 1e-6}},
    "arguments": {"jac": slope, "args": (3.0,), "bounds": [(None, 1), (0, None), (1, 1)]},
    "keywords": {"jac": slope, "kwargs": {"target": 1.0}, "options": {"maxiter": 50, "disp": 0}},
    "new_style": {
        "jac": slope,
        "bounds": Bounds(0, 5),
        "constraints": [
            LinearConstraint(ALIAS, 0, 0),
            NonlinearConstraint(lambda x: x @ x, 1, 3, lambda x: 2 * x),
        ],
    },
}


@pytest.mark.parametrize("name", CALLS)
def test_the_result_is_cyipopts(name, engine):
    cyipopt = pytest.importorskip("cyipopt")
    ours = minimize_ipopt(distance, X0, **CALLS[name], engine=engine, fallback=False)
    theirs = cyipopt.minimize_ipopt(
        distance, X0, **CALLS[name] | {"options": dict(CALLS[name].get("options", {}))}
    )
    assert ours.keys() == theirs.keys() and ours.success and ours.message == theirs.message
    assert ours.x == pytest.approx(theirs.x, abs=1e-5)
    assert ours.info["mult_g"] == pytest.approx(theirs.info["mult_g"], abs=1e-4)


def test_presolve_is_at_work_and_a_combined_gradient_is_understood(engine):
    alias = {"type": "eq", "fun": lambda x: (ALIAS @ x, ALIAS), "jac": True}
    options = {"maxiter": 50}
    result = minimize_ipopt(
        lambda x: (distance(x), slope(x)), X0, jac=True, constraints=alias, options=options, engine=engine
    )
    assert result.x == pytest.approx([2.4, 1.2, 2]) and result.info["presolve"].n_reduced == 2
    assert result.nit > 0 and result.nfev > 0 and options == {"maxiter": 50}


def test_a_method_hands_over_to_scipy():
    result = minimize_ipopt(distance, X0, kwargs={"target": 1.0}, method="SLSQP", bounds=[(0, 0.7)] * 3)
    assert result.x == pytest.approx([0.7] * 3) and "info" not in result


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"callback": print}, NotImplementedError, "callback"),
        ({"bounds": [(0, 1), (0, 1)]}, ValueError, "bounds"),
        ({"tol": -1}, ValueError, "tol"),
        ({"options": {"max_itr": 3}}, TypeError, "max_itr"),
        ({"hess": np.diag, "constraints": {"type": "eq", "fun": np.sum}}, NotImplementedError, "hess"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        minimize_ipopt(distance, X0, **arguments)
