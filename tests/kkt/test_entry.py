"""The four entry points, called as Ipopt calls them, with either solver behind them."""

import ctypes
from functools import partial

import numpy as np
import pytest

from presolve_tnlp.kkt.condensed_solver import CondensedSolver, Roles
from presolve_tnlp.kkt.session import LIBRARY, Session
from presolve_tnlp.kkt.sparse_solver import SparseSolver
from presolve_tnlp.kkt.symbolic import Analyses


class Caller:
    def __init__(self, matrix):
        rows, columns = np.nonzero(np.tril((matrix != 0) | np.eye(len(matrix), dtype=bool)))
        self.values, self.tolerances = matrix[rows, columns], np.ones(5)
        self.shape = [np.array(part, np.intc) for part in ([len(matrix)], [rows.size], rows + 1, columns + 1)]
        self.controls, self.info, self.keep, self.one = (np.ones(size, np.intc) for size in (30, 20, 3, 1))
        self.call("ma27id_", self.controls, self.tolerances)
        one = self.one
        self.call(
            "ma27ad_",
            *self.shape,
            one,
            one,
            self.keep,
            one,
            one,
            one,
            self.controls,
            self.tolerances,
            self.info,
            one,
        )

    def call(self, name, *arrays):
        getattr(ctypes.CDLL(LIBRARY), name)(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))

    def factorise(self):
        """MA27's flag and its count of negative eigenvalues."""
        self.tolerances[0], one = 0.01, self.one
        self.call(
            "ma27bd_",
            *self.shape,
            self.values,
            one,
            one,
            one,
            self.keep,
            one,
            one,
            one,
            self.controls,
            self.tolerances,
            self.info,
        )
        return self.info[0], self.info[14]

    def solve(self, right):
        x, one = right.copy(), self.one
        self.call(
            "ma27cd_",
            self.shape[0],
            self.values,
            one,
            one,
            one,
            x,
            one,
            x,
            one,
            one,
            self.controls,
            self.tolerances,
        )
        return x


def kkt_matrix(rng, n, equalities, slacks):
    half = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.1)
    hessian = np.pad(half + half.T, (0, slacks)) + np.diag(rng.uniform(-1, 3, n + slacks))
    rows = equalities + slacks
    jacobian = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.1) + 2 * np.eye(rows, n)
    jacobian = np.hstack([jacobian, -np.eye(rows, slacks, -equalities)])
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((rows, rows))]])


@pytest.mark.parametrize("is_condensed", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_inertia_and_solution_are_lapacks(seed, is_condensed):
    rng = np.random.default_rng(seed)
    n, slacks = rng.integers(1, 70), rng.integers(0, 6)
    matrix = kkt_matrix(rng, n, rng.integers(0, n + 1), slacks)
    roles = Roles(rng.random(n) < 0.9, rng.random(n) < 0.5, slacks, lambda *_: None)
    with Session(
        Analyses(), partial(CondensedSolver, roles=roles) if is_condensed else SparseSolver
    ) as session:
        caller, right = Caller(matrix), rng.normal(size=len(matrix))
        assert caller.factorise() == (0, (np.linalg.eigvalsh(matrix) < 0).sum())
        np.testing.assert_allclose(matrix @ caller.solve(right), right, atol=1e-7)
        assert not any(getattr(solver, "left_to_sparse", 0) for solver in session.solvers.values())


def test_singular_is_flag_three():
    with Session(Analyses()):
        assert Caller(np.ones((2, 2))).factorise() == (3, 0)


def test_calls_outside_a_session_fail_without_harm():
    caller = Caller(np.eye(2))
    assert caller.factorise()[0] < 0 and np.isnan(caller.solve(np.ones(2))).any()


def test_an_index_out_of_range_is_an_error():
    caller = Caller(np.eye(2))
    caller.shape[2][0] = 3
    with Session(Analyses()) as session:
        assert caller.factorise()[0] < 0
    assert "outside a matrix of size 2" in str(session.error)
