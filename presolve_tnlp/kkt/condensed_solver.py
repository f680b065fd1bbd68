"""Linearise, then reduce (Pacaud et al.): the KKT matrix condensed onto the controls.

The states and the multipliers of their equations form the block [[H, G'], [G, 0]]. One LU of the square
G inverts it, and its inertia is half positive and half negative, whatever H is. What remains is dense.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import sparse
from ..numerics.basis import SingularStates, improve_states, match_states
from ..numerics.csr import Csr
from ..numerics.lu import factorise_transpose
from ..numerics.pivots import scatter
from ..numerics.sparse import Array
from .batches import BATCH, solve_triangular, subtract_product
from .dtypes import Floats
from .pattern import SymmetricPattern, Values
from .sparse_solver import Inertia, SparseSolver
from .symbolic import SymbolicAnalysis

# The dense matrix has the square of the sensitivities in it. Past this they would cost too many digits.
MAX_SENSITIVITY = 1e5
SINGULAR_GROWTH = 1e11
# Choosing states is costly, so a run whose Jacobian stays singular must not go on trying.
MAX_CHOICES = 6
BYTES_PER_DENSE_ENTRY, BYTES_PER_TANGENT = 56, 24


@dataclass(frozen=True)
class Roles:
    """Of the matrix's first rows, which are Ipopt's variables. Its slacks follow, then the constraints."""

    may_be_state: Array
    is_bounded: Array
    slacks: int
    # Is told the controls and the bytes that they need, and raises if it objects.
    approve: Callable[[Array, float], None]


class CondensedSolver:
    """Ipopt's restoration phase and its regularisation fill the zero block. Those go to the sparse solver."""

    def __init__(self, analysis: SymbolicAnalysis, roles: Roles) -> None:
        pattern = self._pattern = analysis.pattern
        self._roles, self._values, self._sparse = roles, Values(pattern), SparseSolver(analysis)
        self._variables = roles.may_be_state.size + roles.slacks
        self._pairs: tuple[Array, Array] | None = None
        self._dense: SparseSolver | None = None
        self._reduction: _Reduction | None = None
        self._choices = 0 if pattern.variables <= self._variables <= pattern.size else MAX_CHOICES
        self.left_to_sparse = 0

    def factorise(self, triplets: Floats, tolerance: float) -> Inertia:
        self._reduction = reduction = self._reduce() if self._values.take(triplets) else None
        if reduction is None:
            self.left_to_sparse += 1
            return self._sparse.factorise(triplets, tolerance)
        size = reduction.kept.size
        if not size:
            return Inertia(reduction.rows.size, 0)
        lower = np.tril_indices(size)
        if self._dense is None:
            rows, columns = np.array(lower, np.intc)
            self._dense = SparseSolver(SymbolicAnalysis(SymmetricPattern(size, rows, columns)))
        negative, zero = self._dense.factorise(reduction.dense[lower], tolerance)
        return Inertia(reduction.rows.size + negative, zero)

    def solve(self, vector: Floats) -> None:
        if (reduction := self._reduction) is None:
            return self._sparse.solve(vector)
        kept = vector[reduction.kept] - reduction.kept_rows @ reduction.expand(vector, 0.0)
        if self._dense is not None:
            self._dense.solve(kept)
        vector[:] = reduction.expand(vector, kept)

    def _reduce(self) -> "_Reduction | None":
        pattern, entries = self._pattern, self._values.entries
        diagonal = np.where(pattern.diagonal >= 0, entries[pattern.diagonal], 0.0)
        if diagonal[self._variables :].any():
            return None
        off_diagonal = Csr(entries[pattern.links], pattern.neighbours, pattern.starts, (pattern.size,) * 2)
        matrix = off_diagonal + Csr.from_diagonal(diagonal)
        reduction = _Reduction.of(matrix, *self._pairs) if self._pairs else None
        if (reduction and reduction.sensitivity <= MAX_SENSITIVITY) or self._choices == MAX_CHOICES:
            return reduction
        self._choices += 1
        self._pairs, self._dense = self._choose_states(matrix), None
        return _Reduction.of(matrix, *self._pairs) if self._pairs else None

    def _choose_states(self, matrix: Csr) -> tuple[Array, Array] | None:
        """Rows, and the states that they define. Each inequality defines its slack."""
        roles, size, n = self._roles, self._pattern.size, self._roles.may_be_state.size
        slacks = np.arange(n, self._variables)
        inequalities = self._pattern.neighbours[self._pattern.starts[slacks]]
        equalities = np.setdiff1d(np.arange(self._variables, size), inequalities)
        jacobian, units = matrix[equalities][:, :n], np.ones(n)
        split = match_states(jacobian, units, roles.may_be_state, roles.is_bounded)
        kept = size - 2 * (split.rows.size + slacks.size)
        needed = BYTES_PER_DENSE_ENTRY * kept**2 + BYTES_PER_TANGENT * n * split.controls.size
        roles.approve(split.controls, needed)
        try:
            split = improve_states(jacobian, units, split, roles.may_be_state, roles.is_bounded)
        except SingularStates:
            return None
        return np.append(equalities[split.rows], inequalities), np.append(split.states, slacks)


class _Reduction:
    """The elimination of `states` and `rows` from one matrix. The controls and any other rows are `kept`."""

    def __init__(self, matrix: Csr, rows: Array, states: Array, lu: Any) -> None:
        self.rows, self.states, self._lu = rows, states, lu
        self.kept = np.setdiff1d(np.arange(matrix.shape[0]), np.append(rows, states), assume_unique=True)
        self._state_rows, self._equations, self.kept_rows = matrix[states], matrix[rows], matrix[self.kept]
        self.dense, self.sensitivity = self._condense(matrix)

    @classmethod
    def of(cls, matrix: Csr, rows: Array, states: Array) -> "_Reduction | None":
        """None if the rows do not determine the states."""
        transpose = matrix[states][:, rows]
        if (lu := factorise_transpose(transpose, only_to_solve=False)) is None:
            return None
        peaks = sparse.group_max(transpose.indices, np.abs(transpose.data), rows.size)
        growth = np.abs(lu.solve(peaks * scatter(np.arange(rows.size)))).max()
        return cls(matrix, rows, states, lu) if growth < SINGULAR_GROWTH else None

    def expand(self, right: Floats, kept: Floats | float) -> Floats:
        """The vector with these kept entries that satisfies all other rows of the system."""
        x = np.zeros(right.size)
        x[self.kept] = kept
        x[self.states] = self._lu.solve(right[self.rows] - self._equations @ x)
        x[self.rows] = self._lu.solve(right[self.states] - self._state_rows @ x, "T")
        return x

    def _condense(self, matrix: Csr) -> tuple[Floats, float]:
        """A tangent, a product with H and an adjoint for each batch of controls, all in the LU's order."""
        lu, kept = self._lu, self.kept
        rows, states = self.rows[np.argsort(lu.perm_r)], self.states[np.argsort(lu.perm_c)]
        backward, by_states = [_transposed(part) for part in (lu.U, lu.L)], matrix[states]
        forward = backward[1].T, backward[0].T
        hessian, coupling, jacobian = by_states[:, states], by_states[:, kept], matrix[rows][:, kept]
        onto_kept = coupling.T, jacobian.T
        dense, sensitivity = self.kept_rows[:, kept].toarray(), 0.0
        tangent, adjoint = np.empty((2, rows.size, BATCH))
        for first in range(0, kept.size, BATCH):
            units, change = np.eye(kept.size, BATCH, -first), np.zeros((kept.size, BATCH))
            tangent[:] = adjoint[:] = 0.0
            subtract_product(jacobian, units, tangent)
            solve_triangular(forward[0], tangent, upper=False)
            solve_triangular(forward[1], tangent, upper=True)
            subtract_product(coupling, units, adjoint)
            subtract_product(hessian, tangent, adjoint)
            solve_triangular(backward[0], adjoint, upper=False)
            solve_triangular(backward[1], adjoint, upper=True)
            subtract_product(onto_kept[0], tangent, change)
            subtract_product(onto_kept[1], adjoint, change)
            dense[:, first : first + BATCH] -= change[:, : kept.size - first]
            sensitivity = np.max([sensitivity, tangent.max(), -tangent.min()])
        return dense, float(sensitivity)


def _transposed(factor: Any) -> Csr:
    """SuperLU stores by columns."""
    return Csr(factor.data, factor.indices.astype(np.intp), factor.indptr.astype(np.intp), factor.shape)
