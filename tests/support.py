"""Black-box problems for the tests, and oracles that share no code with the package."""

import casadi
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import coo_array

from presolve_tnlp import wrap_with_presolve
from presolve_tnlp.ipopt import choose_engine
from presolve_tnlp.ipopt.version import is_before_3_14

INF = np.inf
# An Ipopt before 3.14 would move its point into the bounds, away from the values that it returns with it.
QUIET = {"print_level": 0, "sb": "yes", "honor_original_bounds": "no"}


class Nlp:
    """`build(*variables)` returns the objective and a list of (lower, expression, upper) rows."""

    def __init__(self, n, build, lb=None, ub=None, x0=None):
        x = casadi.SX.sym("x", n)
        f, rows = build(*casadi.vertsplit(x))
        f, g = casadi.SX(f), casadi.vertcat(casadi.SX(0, 1), *(row[1] for row in rows))
        self.n, self.m = n, len(rows)
        self.cl, self.cu = (np.array([row[side] for row in rows], dtype=float) for side in (0, 2))
        self.lb = np.full(n, -INF) if lb is None else np.array(lb, dtype=float)
        self.ub = np.full(n, INF) if ub is None else np.array(ub, dtype=float)
        self.x0 = np.full(n, 0.3) if x0 is None else np.array(x0, dtype=float)
        weights, factor = casadi.SX.sym("w", self.m), casadi.SX.sym("s")
        jacobian = casadi.jacobian(g, x)
        hessian = casadi.tril(casadi.hessian(factor * f + casadi.dot(weights, g), x)[0])
        self._f, self._df, self._g, self._dg = (
            casadi.Function("f", [x], [output]) for output in (f, casadi.gradient(f, x), g, jacobian)
        )
        self._h = casadi.Function("h", [x, weights, factor], [hessian])

    def objective(self, x):
        return float(self._f(x))

    def gradient(self, x):
        return self._df(x).full().ravel()

    def constraints(self, x):
        return self._g(x).full().ravel()

    def jacobianstructure(self):
        return self._dg.sparsity_out(0).get_triplet()

    def jacobian(self, x):
        return np.array(self._dg(x).nonzeros())

    def hessianstructure(self):
        return self._h.sparsity_out(0).get_triplet()

    def hessian(self, x, lagrange, obj_factor):
        return np.array(self._h(x, lagrange, obj_factor).nonzeros())


class Variant:
    """A problem with some attributes replaced; None removes a callback."""

    def __init__(self, problem, **changes):
        self.__dict__.update(changes, _problem=problem)

    def __getattr__(self, name):
        return getattr(self._problem, name)


def needs_ipopt_3_14(engine="auto"):
    """Older ones lack the current iterate, a limit on wall time and the loader for our KKT solver."""
    if is_before_3_14(choose_engine(engine)[0]):
        pytest.skip("needs Ipopt 3.14")


def eq(expression, value=0.0):
    return value, expression, value


def le(expression, value):
    return -INF, expression, value


def ge(expression, value):
    return value, expression, INF


def jacobian_matrix(problem, x):
    rows, columns = (np.array(part, dtype=int) for part in problem.jacobianstructure())
    return coo_array((problem.jacobian(x), (rows, columns)), shape=(len(problem.cl), len(x))).tocsr()


def hessian_matrix(problem, x, lagrange, obj_factor):
    rows, columns = (np.array(part, dtype=int) for part in problem.hessianstructure())
    lower = coo_array(
        (problem.hessian(x, lagrange, obj_factor), (rows, columns)), shape=(len(x),) * 2
    ).toarray()
    return lower + np.tril(lower, -1).T


def densified(problem):
    return Variant(
        problem,
        jacobianstructure=None,
        hessianstructure=None,
        jacobian=lambda x: jacobian_matrix(problem, x).toarray(),
        hessian=lambda x, *rest: hessian_matrix(problem, x, *rest)[np.tril_indices(len(x))],
    )


def wrap(problem, ipopt=None, **options):
    engine = options.get("engine", "auto")
    if options.get("kkt_solver") in ("builtin", "condensed") or "max_wall_time" in (ipopt or {}):
        needs_ipopt_3_14(engine)
    if is_before_3_14(choose_engine(engine)[0]) and "options" not in options:
        # Otherwise every report would begin with a note about that.
        options.setdefault("kkt_solver", "ipopt")
    nlp = wrap_with_presolve(problem, **{"fallback": False} | options)
    for name, value in (QUIET | (ipopt or {})).items():
        nlp.add_option(name, value)
    return nlp


def solve(problem, ipopt=None, **options):
    return wrap(problem, ipopt, **options).solve(problem.x0)[1]


def solve_checked(problem, ipopt=None, tolerance=1e-6, **options):
    info = solve(problem, ipopt, **options)
    assert info["status"] == 0, info["presolve"]
    assert_kkt(problem, info, tolerance)
    return info


def assert_kkt(problem, info, tolerance=1e-6, sense=1.0):
    x, row_duals = info["x"], sense * info["mult_g"]
    lower_duals, upper_duals = sense * info["mult_x_L"], sense * info["mult_x_U"]
    g, gradient = np.ravel(problem.constraints(x)), sense * np.ravel(problem.gradient(x))
    jacobian = jacobian_matrix(problem, x)
    np.testing.assert_allclose(info["g"], g, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(info["obj_val"], problem.objective(x), rtol=1e-12, atol=1e-12)

    scale = max(1.0, np.abs(gradient).max(), (abs(jacobian).T @ np.abs(row_duals)).max())
    residual = gradient + jacobian.T @ row_duals - lower_duals + upper_duals
    assert np.abs(residual).max() <= tolerance * scale
    free = problem.lb < problem.ub
    assert (lower_duals[free] >= 0).all() and (upper_duals[free] >= 0).all()
    row_size = np.maximum(1.0, abs(jacobian) @ np.abs(x))
    for slack, duals, size in (
        (x - problem.lb, lower_duals * free, np.maximum(1.0, np.abs(x))),
        (problem.ub - x, upper_duals * free, np.maximum(1.0, np.abs(x))),
        (g - problem.cl, np.maximum(-row_duals, 0), row_size),
        (problem.cu - g, np.maximum(row_duals, 0), row_size),
    ):
        assert (slack >= -tolerance * size).all()
        assert (np.minimum(slack / size, 1.0) * duals <= tolerance * scale).all()


def assert_derivatives(problem, x, tolerance=1e-5):
    """Gradient, Jacobian and Hessian against central differences."""
    weights, factor = np.random.default_rng(0).uniform(-1, 1, problem.m), 0.7

    def differences(function):
        steps = 1e-6 * np.eye(len(x))
        return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps]).T

    def lagrangian_gradient(point):
        return factor * problem.gradient(point) + jacobian_matrix(problem, point).T @ weights

    for exact, function in (
        (problem.gradient(x), problem.objective),
        (jacobian_matrix(problem, x).toarray(), problem.constraints),
        (hessian_matrix(problem, x, weights, factor), lagrangian_gradient),
    ):
        size = max(1.0, np.abs(exact).max(initial=0))
        np.testing.assert_allclose(exact, differences(function), rtol=0, atol=tolerance * size)


def sizes(info):
    return info["presolve"].n_reduced, info["presolve"].m_reduced


def is_infeasible_alone(problem, explanation):
    """Does HiGHS find the named rows infeasible, with no bounds but those of the named variables?"""
    rows, named = explanation.rows, np.isin(np.arange(problem.n), explanation.variables)
    result = milp(
        np.zeros(problem.n),
        constraints=LinearConstraint(
            jacobian_matrix(problem, problem.x0)[rows].toarray(), problem.cl[rows], problem.cu[rows]
        ),
        bounds=Bounds(np.where(named, problem.lb, -INF), np.where(named, problem.ub, INF)),
    )
    return result.status == 2


def solve_by_simplex(lp):
    """x and the multipliers in cyipopt's signs. Slacks turn all rows into equalities."""
    if not lp.n:
        return [], [], [], []
    matrix = jacobian_matrix(lp, lp.x0).toarray()
    result = linprog(
        np.append(lp.gradient(lp.x0), np.zeros(lp.m)),
        A_eq=np.hstack([matrix, -np.eye(lp.m)]),
        b_eq=matrix @ lp.x0 - lp.constraints(lp.x0),
        bounds=np.column_stack([np.append(lp.lb, lp.cl), np.append(lp.ub, lp.cu)]),
        options={"presolve": False},
    )
    assert result.status == 0, result.message
    return (
        result.x[: lp.n],
        -result.eqlin.marginals,
        result.lower.marginals[: lp.n],
        -result.upper.marginals[: lp.n],
    )
