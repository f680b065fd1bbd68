"""Random problems around a planted strict local minimum."""

import casadi
import numpy as np
from support import INF, Nlp, eq, ge, le


def planted_nlp(seed, n=14):
    """Blocks, aliases, linear and nonlinear definitions, and active bounds on all kinds of variables."""
    random = np.random.default_rng(seed)
    solution = random.uniform(0.5, 2.0, n) * random.choice([-1, 1], n)
    symbols = casadi.SX.sym("x", n)
    order = random.permutation(n)
    x = [symbols[int(k)] for k in order]

    def coefficient():
        return float(random.choice([-2.0, -1.0, 1.0, 1.0, 0.5, random.uniform(0.6, 1.7)]))

    def defining_row(k):
        a, b = (x[int(j)] for j in random.choice(k, 2, replace=False))
        rest = [
            0,
            coefficient() * a,
            coefficient() * a + coefficient() * b,
            0.3 * casadi.atan(a),
            0.2 * a * b,
        ]
        own = x[k] + 0.1 * x[k] ** 3 if random.random() < 0.15 else coefficient() * x[k]
        return own + rest[random.choice(5, p=[0.1, 0.3, 0.2, 0.2, 0.2])]

    free = int(random.integers(4, 7))
    equalities = [defining_row(k) for k in range(free, n)]
    inequalities = [
        sum(coefficient() * x[int(j)] for j in random.choice(n, 3, replace=False)) for _ in range(3)
    ]
    g = casadi.vertcat(*equalities, *inequalities)
    evaluate = casadi.Function("g", [symbols], [g, casadi.jacobian(g, symbols)])
    values, jacobian = (output.full() for output in evaluate(solution))
    values = values.ravel()

    duals = np.append(random.uniform(-1, 1, len(equalities)), [random.uniform(0.2, 1), 0, 0])
    lb = np.where(random.random(n) < 0.3, solution - random.uniform(0.5, 3, n), -INF)
    ub = np.where(random.random(n) < 0.3, solution + random.uniform(0.5, 3, n), INF)
    bound_duals = np.zeros(n)
    at_lower, at_upper = random.choice(n, 2, replace=False)
    lb[at_lower], ub[at_upper] = solution[at_lower], solution[at_upper]
    bound_duals[[at_lower, at_upper]] = -random.uniform(0.2, 1), random.uniform(0.2, 1)
    slope = -(jacobian.T @ duals + bound_duals)

    def build(*variables):
        v = casadi.vertcat(*variables)
        *defined, active, below, above = casadi.vertsplit(evaluate(v)[0])
        rows = [eq(row, value) for row, value in zip(defined, values, strict=False)]
        rows += [le(active, values[-3]), le(below, values[-2] + 1), ge(above, values[-1] - 1)]
        return 3 * casadi.sumsqr(v - solution) + casadi.dot(casadi.DM(slope), v), rows

    return Nlp(n, build, lb, ub, solution + random.uniform(-0.3, 0.3, n)), solution


class Lp:
    """min c'x + x'diag(q)x/2 over linear rows, with a Hessian structure that declares what is linear."""

    def __init__(self, cost, matrix, cl, cu, lb, ub, curvature=None):
        self.cost, self.matrix = np.array(cost, dtype=float), np.array(matrix, dtype=float)
        self.m, self.n = self.matrix.shape
        self.cl, self.cu = (np.broadcast_to(side, self.m).astype(float) for side in (cl, cu))
        self.lb, self.ub = (np.broadcast_to(side, self.n).astype(float) for side in (lb, ub))
        self.curvature = np.zeros(self.n) if curvature is None else curvature
        self.x0 = np.clip(0.0, self.lb, self.ub)

    def objective(self, x):
        return (self.cost + 0.5 * self.curvature * x) @ x

    def gradient(self, x):
        return self.cost + self.curvature * x

    def constraints(self, x):
        return self.matrix @ x

    def jacobianstructure(self):
        return np.nonzero(self.matrix)

    def jacobian(self, x):
        return self.matrix[np.nonzero(self.matrix)]

    def hessianstructure(self):
        return np.nonzero(self.curvature) * 2

    def hessian(self, x, lagrange, obj_factor):
        return obj_factor * self.curvature[np.nonzero(self.curvature)]


def planted_lp(seed, degenerate=False, badly_scaled=False, curved=False):
    """A problem with something for every linear rule, and its optimal value."""
    random = np.random.default_rng(seed)
    n, m = 22, 22

    def nonzero(size=None):
        return random.choice([-3.0, -2.0, -1.0, 1.0, 1.0, 2.0, 0.5], size)

    matrix = np.where(random.random((m, n)) < 0.16, nonzero((m, n)), 0.0)
    matrix[0], matrix[1] = 0.0, nonzero() * (np.arange(n) == 10)
    matrix[:, :4] = 0.0
    matrix[random.integers(6, m, 3), [1, 2, 3]] = nonzero(3)
    matrix[:, 4], matrix[:, 6] = nonzero() * matrix[:, 5], -matrix[:, 7]
    matrix[2], matrix[3] = nonzero() * matrix[6], matrix[7] + nonzero() * matrix[8]
    matrix[9] = np.where(matrix[8] != 0, 2 * matrix[8], matrix[9])

    def limits_around(values, equal_share):
        """Limits, and multipliers that are complementary to them."""
        size = values.size
        side = random.choice([-1, 0, 1, 2], size, p=[0.45 - equal_share, 0.35, 0.2, equal_share])
        gaps = np.where(random.random((2, size)) < 0.5, INF, random.integers(1, 6, (2, size)))
        lower = values - np.where((side == -1) | (side == 2), 0.0, gaps[0])
        upper = values + np.where(side > 0, 0.0, gaps[1])
        duals = np.where(side == 2, nonzero(size), side * random.uniform(0.5, 2, size))
        return lower, upper, duals * (random.random(size) > 0.4 * degenerate)

    x = random.integers(-2, 4, n).astype(float)
    lb, ub, bound_duals = limits_around(x, 0.05)
    # Row 4 is forcing as it stands; row 5 only with a bound derived from row 10.
    at_lower = np.flatnonzero((lb == x) & (np.arange(n) > 7))
    matrix[4] = np.isin(np.arange(n), at_lower[:2])
    if at_lower.size > 3:
        matrix[[5, 10]] = 0.0
        matrix[5, [at_lower[2], 0]], matrix[10, [at_lower[3], 0]] = (1, 1), (1, -1)
    values = matrix @ x
    cl, cu, row_duals = limits_around(values, 0.3)
    cl[[4, 5, 10]], cu[[4, 5, 10]], row_duals[[4, 5, 10]] = -INF, values[[4, 5, 10]], 1.0 - degenerate
    cl[[3, 7, 8]] = cu[[3, 7, 8]] = values[[3, 7, 8]]

    curvature = curved * (random.random(n) < 0.3) * random.uniform(0.5, 2, n)
    cost = -(matrix.T @ row_duals + bound_duals + curvature * x)
    rows, columns = (10.0 ** (badly_scaled * random.uniform(-2, 2, size)) for size in (m, n))
    problem = Lp(
        cost * columns, rows[:, None] * matrix * columns, cl * rows, cu * rows, lb / columns, ub / columns,
        curvature * columns**2,
    )  # fmt: skip
    return problem, problem.objective(x / columns)
