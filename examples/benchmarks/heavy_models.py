"""Models whose time goes into the KKT matrix: those with dense rows or columns, and fields on grids.

Each is made from one size. The dense ones have about a thousand entries for each unit of it.
"""

from functools import reduce

import numpy as np
from scipy import sparse


class Quadratic:
    """Minimise x'Hx / 2 + c'x within the `bounds`, with Ax within the `limits`."""

    def __init__(self, hessian, cost, matrix, bounds, limits):
        self._hessian, self._cost, self._matrix = sparse.csr_array(hessian), cost, sparse.csr_array(matrix)
        self._lower, (self.m, self.n) = sparse.tril(self._hessian, format="coo"), self._matrix.shape
        self.lb, self.ub = (np.broadcast_to(side, self.n).astype(float) for side in bounds)
        self.cl, self.cu = (np.broadcast_to(side, self.m).astype(float) for side in limits)
        self.x0 = np.full(self.n, 0.1)

    def objective(self, x):
        return x @ (self._hessian @ x) / 2 + self._cost @ x

    def gradient(self, x):
        return self._hessian @ x + self._cost

    def constraints(self, x):
        return self._matrix @ x

    def jacobianstructure(self):
        return np.arange(self.m).repeat(np.diff(self._matrix.indptr)), self._matrix.indices

    def jacobian(self, x):
        return self._matrix.data

    def hessianstructure(self):
        return self._lower.row, self._lower.col

    def hessian(self, x, lagrange, factor):
        return factor * self._lower.data


def _data(size, aspect):
    """A generator, and a random table with `aspect` times as many rows as columns."""
    rng, columns = np.random.default_rng(size), round((1000 * size / aspect) ** 0.5)
    return rng, rng.normal(size=(aspect * columns, columns))


def _diagonal(*parts):
    """From pairs of a value and a count."""
    return np.repeat(*zip(*parts, strict=True))


def portfolio(size):
    """The least expected loss in the worst twentieth of the scenarios."""
    rng, returns = _data(size, 5)
    scenarios, assets = returns.shape
    returns = 0.05 * returns + rng.uniform(0, 0.02, assets)
    matrix = sparse.block_array(
        [[returns, np.ones((scenarios, 1)), sparse.eye_array(scenarios)], [np.ones((1, assets)), None, None]]
    )
    cost = _diagonal((0.0, assets), (1.0, 1), (20 / scenarios, scenarios))
    lower = _diagonal((0.0, assets), (-np.inf, 1), (0.0, scenarios))
    limits = _diagonal((0.0, scenarios), (1.0, 1)), _diagonal((np.inf, scenarios), (1.0, 1))
    return Quadratic((cost.size, cost.size), cost, matrix, (lower, np.inf), limits)


def regression(size):
    """Least squares with a variable for each residual, and coefficients that may not be negative."""
    rng, table = _data(size, 50)
    samples, features = table.shape
    observed = table @ rng.normal(size=features) + rng.normal(size=samples)
    hessian = sparse.diags_array(_diagonal((0.0, features), (1.0, samples)))
    matrix, lower = sparse.hstack([table, sparse.eye_array(samples)]), [(0.0, features), (-np.inf, samples)]
    return Quadratic(hessian, np.zeros(matrix.shape[1]), matrix, (_diagonal(*lower), np.inf), [observed] * 2)


def svm(size):
    """A support vector machine with a soft margin."""
    rng, table = _data(size, 50)
    samples, features = table.shape
    labels = np.sign(table @ rng.normal(size=features) + 3 * rng.normal(size=samples))
    hessian = sparse.diags_array(_diagonal((1.0, features), (0.0, samples)))
    cost, lower = _diagonal((0.0, features), (1.0, samples)), _diagonal((-np.inf, features), (0.0, samples))
    matrix = sparse.hstack([labels[:, None] * table, sparse.eye_array(samples)])
    return Quadratic(hessian, cost, matrix, (lower, np.inf), (1.0, np.inf))


def dense_rows(size):
    """A linear program with few rows, all of them full."""
    rng, table = _data(size, 30)
    n = len(table)
    return Quadratic((n, n), rng.uniform(size=n), table.T, (0.0, np.inf), [rng.uniform(size=n) @ table] * 2)


def dense_qp(size):
    """As many full inequalities as variables."""
    rng, table = _data(size, 1)
    n = len(table)
    return Quadratic(sparse.eye_array(n), rng.normal(size=n), table, (-np.inf, np.inf), (-np.inf, 1.0))


def two_stage(size):
    """Scenarios of five rows and ten variables, which all depend on the first stage."""
    rng, table = _data(size, 100)
    scenarios, first = len(table) // 5, table.shape[1]
    matrix = sparse.hstack([table, sparse.block_diag(rng.normal(size=(scenarios, 5, 10)))])
    n = matrix.shape[1]
    hessian = sparse.diags_array(_diagonal((1.0, first), (0.01, n - first)))
    return Quadratic(hessian, rng.normal(size=n), matrix, (0.0, 10.0), [matrix @ rng.uniform(size=n)] * 2)


def _field(side, dimensions):
    """Bounded heating at every point of a grid, so that the temperature follows a target."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    points, wave = side**dimensions, np.sin(np.linspace(0, 2 * np.pi, side))
    matrix = sparse.hstack([reduce(sparse.kronsum, [line] * dimensions), -sparse.eye_array(points) / side**2])
    cost = np.append(-reduce(np.kron, [wave] * dimensions), np.zeros(points))
    hessian = sparse.diags_array(_diagonal((1.0, points), (1e-5, points)))
    upper = _diagonal((0.5, points), (60.0, points))
    return Quadratic(hessian, cost, matrix, (-upper, upper), (0.0, 0.0))


def square(side):
    return _field(side, 2)


def cube(side):
    return _field(side, 3)


HEAVY_MODELS = {
    model.__name__: model
    for model in (portfolio, regression, svm, dense_rows, dense_qp, two_stage, square, cube)
}
