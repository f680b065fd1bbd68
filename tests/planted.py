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
