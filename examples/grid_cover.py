"""A symmetric LP: cover a square grid so that around each cell, its row and column sum to at least 1.

The whole grid must sum to two thirds of its side, which leaves a large face of optimal points.
"""

import numpy as np
from scipy import sparse


class Grid:
    """Sums over each row and each column of the grid are variables, which keeps the matrix sparse."""

    def __init__(self, side):
        cells, ones, identity = side**2, np.ones((1, side)), sparse.eye_array(side)
        sums = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)])
        total = sparse.coo_array(np.ones((1, cells)))
        blocks = [[sums, -sparse.eye_array(2 * side)], [-sparse.eye_array(cells), sums.T], [total, None]]
        self.matrix = sparse.block_array(blocks, format="coo")
        self.matrix.eliminate_zeros()
        self.m, self.n = self.matrix.shape
        self.cost = np.r_[np.ones(cells), np.zeros(2 * side)]
        self.lb, self.ub = np.zeros(self.n), np.r_[np.ones(cells), np.full(2 * side, np.inf)]
        self.cl = np.r_[np.zeros(2 * side), np.ones(cells), 2 * side / 3]
        self.cu = np.r_[np.zeros(2 * side), np.full(cells + 1, np.inf)]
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
