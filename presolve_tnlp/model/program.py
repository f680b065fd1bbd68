"""A problem with linear rows and a quadratic objective, as matrices and as a cyipopt problem object."""

from dataclasses import dataclass
from functools import cached_property

from ..numerics import sparse
from ..numerics.csr import Csr
from .arrays import Floats, Indices


@dataclass(eq=False, repr=False)
class Program:
    """Rows `matrix @ x + offset`; objective `constant + cost @ x + x @ quadratic @ x / 2`."""

    matrix: Csr
    offset: Floats
    cost: Floats
    quadratic: Csr
    constant: float = 0.0

    def objective(self, x: Floats) -> float:
        return float(self.constant + (self.cost + 0.5 * (self.quadratic @ x)) @ x)

    def gradient(self, x: Floats) -> Floats:
        return self.cost + self.quadratic @ x

    def constraints(self, x: Floats) -> Floats:
        return self.matrix @ x + self.offset

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return sparse.entry_rows(self.matrix), self.matrix.indices

    def jacobian(self, x: Floats) -> Floats:
        return self.matrix.data.copy()

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return sparse.entry_rows(self._lower), self._lower.indices

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return obj_factor * self._lower.data

    @cached_property
    def _lower(self) -> Csr:
        return self.quadratic.lower_triangle()
