"""Plain Ipopt, the default, the condensed solver and the reduced space, as the share of controls varies.

Heaters under a square plate, each serving a patch, bring it close to a target temperature.
"""

from contenders import NO_RULES, QUIET, solve_plain, solve_presolved  # isort: skip

import argparse

import numpy as np
from scipy import sparse

EFFORT_WEIGHT = 1e-4


class Plate:
    """Conduction and a cubic loss balance the heating. Temperatures come first, then the heaters."""

    def __init__(self, side, patches):
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
        strip = sparse.coo_array((np.ones(side), (np.arange(side), np.arange(side) * patches // side)))
        self.linear = sparse.hstack([sparse.kronsum(line, line), -sparse.kron(strip, strip, "coo")], "coo")
        self.m, self.n = self.linear.shape
        wave = np.sin(np.pi * np.linspace(0, 1, side + 2)[1:-1])
        self.target = np.r_[2 * np.outer(wave, wave**2).ravel(), np.zeros(patches**2)]
        self.weights = np.r_[np.ones(self.m), np.full(patches**2, EFFORT_WEIGHT * self.m / patches**2)]
        self.lb = np.r_[np.full(self.m, -np.inf), np.zeros(patches**2)]
        self.ub = np.r_[np.full(self.m, np.inf), np.full(patches**2, 50.0)]
        self.cl = self.cu = np.zeros(self.m)
        self.x0 = np.zeros(self.n)

    def objective(self, x):
        return 0.5 * self.weights @ (x - self.target) ** 2

    def gradient(self, x):
        return self.weights * (x - self.target)

    def constraints(self, x):
        return self.linear @ x + x[: self.m] ** 3

    def jacobianstructure(self):
        return np.r_[self.linear.row, : self.m], np.r_[self.linear.col, : self.m]

    def jacobian(self, x):
        return np.r_[self.linear.data, 3 * x[: self.m] ** 2]

    def hessianstructure(self):
        return np.arange(self.n), np.arange(self.n)

    def hessian(self, x, lagrange, obj_factor):
        return obj_factor * self.weights + np.pad(6 * lagrange * x[: self.m], (0, self.n - self.m))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=80, help="grid points along one side (80)")
    side = parser.parse_args().side
    print("controls   share     plain   default condensed   reduced  (seconds)  objectives and iterations")
    for patches in (count for count in (1, 2, 4, 8, 16, 32) if count <= side):
        plate = Plate(side, patches)
        runs = [
            solve_plain(plate, QUIET),
            solve_presolved(plate, QUIET),
            solve_presolved(plate, QUIET, kkt_solver="condensed", states=range(plate.m), **NO_RULES),
            solve_presolved(plate, QUIET, reduced_space=True, states=range(plate.m)),
        ]
        print(
            f"{patches**2:8}{patches**2 / plate.n:8.2%}",
            *(f"{run.seconds:9.2f}" for run in runs),
            " " * 11,
            *(f"{run.objective:.6g} in {run.iterations}{' (fell back)' * run.fell_back}" for run in runs),
            flush=True,
        )


if __name__ == "__main__":
    main()
