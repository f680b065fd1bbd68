"""Symmetric linear programs: folding beside plain Ipopt, and unfolding beside HiGHS's crossover.

The model covers a square grid: around each cell, its row and its column must sum to at least 1.
"""

import argparse
import time

# This import limits the threads, so it comes before NumPy.
from benchmark import measure, solve_plain, solve_presolved  # isort: skip

import highspy
import numpy as np
from scipy import sparse

from presolve_tnlp import wrap_with_presolve

QUIET = {"print_level": 0, "sb": "yes"}


class Grid:
    """Sums over each row and each column of the grid are variables, which keeps the matrix sparse."""

    def __init__(self, side):
        cells, ones, identity = side**2, np.ones((1, side)), sparse.eye_array(side)
        sums = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)])
        blocks = [[sums, -sparse.eye_array(2 * side)], [-sparse.eye_array(cells), sums.T]]
        self.matrix = sparse.block_array(blocks, format="coo")
        self.matrix.eliminate_zeros()
        self.m, self.n = self.matrix.shape
        self.cost = np.r_[np.ones(cells), np.zeros(2 * side)]
        self.lb, self.ub = np.zeros(self.n), np.r_[np.ones(cells), np.full(2 * side, np.inf)]
        self.cl = np.r_[np.zeros(2 * side), np.ones(cells)]
        self.cu = np.r_[np.zeros(2 * side), np.full(cells, np.inf)]
        self.x0 = np.zeros(self.n)

    def objective(self, x):
        return self.cost @ x

    def gradient(self, x):
        return self.cost

    def constraints(self, x):
        return self.matrix @ x

    def jacobianstructure(self):
        return self.matrix.row, self.matrix.col

    def jacobian(self, x):
        return self.matrix.data

    def hessianstructure(self):
        return [], []

    def hessian(self, x, lagrange, obj_factor):
        return []


def highs_seconds(grid, crossover):
    lp, matrix = highspy.HighsLp(), grid.matrix.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = grid.cost, grid.lb, grid.ub
    lp.row_lower_, lp.row_upper_ = grid.cl, grid.cu
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "solver": "ipm",
        "run_crossover": crossover,
        "presolve": "off",
    }.items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    started = time.perf_counter()
    highs.run()
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=72, help="cells along one side (72)")
    grid = Grid(parser.parse_args().side)
    plain, folded = (measure(solver, grid, QUIET) for solver in (solve_plain, solve_presolved))
    print(f"{grid.n} variables, {grid.m} rows")
    print(f"plain Ipopt  {plain.seconds:7.3f} s  objective {plain.objective:.6f}")
    ratio = plain.seconds / folded.seconds
    print(f"folded       {folded.seconds:7.3f} s  objective {folded.objective:.6f}  {ratio:.0f}x")

    nlp = wrap_with_presolve(grid, vertex=True)
    for name, value in QUIET.items():
        nlp.add_option(name, value)
    info = nlp.solve(grid.x0)[1]
    print(f"unfolding    {info['presolve'].stage_seconds['vertex']:7.3f} s  objective {info['obj_val']:.6f}")
    without, with_crossover = highs_seconds(grid, "off"), highs_seconds(grid, "on")
    print(f"HiGHS: interior point {without:.3f} s, its crossover {with_crossover - without:.3f} s more")


if __name__ == "__main__":
    main()
