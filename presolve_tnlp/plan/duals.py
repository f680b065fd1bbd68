"""The multipliers while postsolve undoes the records."""

import numpy as np

from ..model.arrays import Floats, Indices, mask_of
from ..model.limits import LOWER, UPPER
from ..model.point import Linearisation, split_by_sign
from ..numerics import sparse
from ..numerics.lu import factorise


class Duals:
    """Non-negative multipliers of the minimisation, indexed [side, extended row].

    Those of the pivot rows are never stored. They always follow from one adjoint solve that makes
    the Lagrangian stationary in the pivot columns, whichever rule chose the pivot and when.
    """

    def __init__(
        self, at: Linearisation, sense: float, sides: Floats, rows: Indices, columns: Indices
    ) -> None:
        self.m = at.g.size
        self._sides, self._rows, self._columns = sides, rows, columns
        self._is_pivot_row = mask_of(rows, sides.shape[1])
        self._gradient, self._jacobian = sense * at.gradient, at.extended_jacobian
        square = sparse.take_columns(sparse.take_rows(at.extended_jacobian, rows), columns)
        # Without factors these multipliers stay zero, and the KKT check tells.
        self._square, self._lu = square, factorise(square)
        self._adjoint: Floats | None = None

    def take(self, side: int | Indices, rows: Indices) -> Floats:
        """Remove and return multipliers. The caller must put an equivalent somewhere else."""
        values = (self.all() if self._is_pivot_row[rows].any() else self._sides)[side, rows]
        self._sides[side, rows] = 0.0
        return values

    def add(self, side: int | Indices, rows: Indices, values: Floats) -> None:
        np.add.at(self._sides.reshape(-1), side * self._sides.shape[1] + rows, values)
        self._adjoint = None

    def add_both(self, rows: Indices, values: Floats) -> None:
        self.add(LOWER, rows, values[LOWER])
        self.add(UPPER, rows, values[UPPER])

    def reduced_costs(self) -> Floats:
        """The gradient of the Lagrangian with the multipliers known so far."""
        return self._gradient + self._net() @ self._jacobian

    def all(self) -> Floats:
        sides = self._sides.copy()
        sides[:, self._rows] = split_by_sign(self._net()[self._rows])
        return sides

    def _net(self) -> Floats:
        net = self._sides[UPPER] - self._sides[LOWER]
        net[self._rows] = 0.0
        if self._lu is not None:
            if self._adjoint is None:
                right = -(self._gradient + net @ self._jacobian)[self._columns]
                first = self._lu.solve_transposed(right)
                self._adjoint = first + self._lu.solve_transposed(right - first @ self._square)
            net[self._rows] = self._adjoint
        return net
