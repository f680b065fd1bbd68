"""The resident memory over many solves of a small problem that needs Ipopt's restoration phase."""

from contenders import NO_RULES, QUIET, configured, own_peak_megabytes  # isort: skip

import argparse

import numpy as np

from presolve_tnlp import wrap_with_presolve


class Trap:
    """After Wächter and Biegler: the line search gets stuck at the bounds of the two slacks."""

    x0, lb, ub = np.array([-2.0, 3.0, 1.0]), np.array([-np.inf, 0.0, 0.0]), np.full(3, np.inf)
    cl = cu = np.array([1.0, 0.5])
    restorations = 0

    def objective(self, x):
        return x[0]

    def gradient(self, x):
        return np.array([1.0, 0.0, 0.0])

    def constraints(self, x):
        return np.array([x[0] ** 2 - x[1], x[0] - x[2]])

    def jacobian(self, x):
        return np.array([2 * x[0], -1.0, 0.0, 1.0, 0.0, -1.0])

    def hessian(self, x, lagrange, obj_factor):
        return np.array([2 * lagrange[0], 0.0, 0.0, 0.0, 0.0, 0.0])

    def intermediate(self, mode, *_):
        self.restorations += mode


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=10000, help="(%(default)s)")
    solves, problem = parser.parse_args().solves, Trap()
    print("solves  restoration iterations  peak MB")
    for done in range(1, solves + 1):
        engine = "casadi" if done % 2 else "auto"
        nlp = wrap_with_presolve(problem, engine=engine, fallback=False, **NO_RULES)
        configured(nlp, problem, QUIET).solve(problem.x0)
        if done % max(solves // 10, 1) == 0:
            print(f"{done:6}{problem.restorations:24}{own_peak_megabytes():9.1f}", flush=True)


if __name__ == "__main__":
    main()
