"""Derivatives through the nonlinear definitions: Z = dw/du, level by level."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Floats, Indices
from ..numerics import sparse
from ..numerics.products import MAX_TERMS, Congruence, Product, TooDense
from ..plan.plan import Definitions


@dataclass(frozen=True)
class _Level:
    """`entries` are the level's Jacobian entries without the pivots; `owner` gives their definition."""

    definitions: slice
    entries: Indices
    owner: Indices
    inputs: Indices
    pivots: Indices
    product: Product
    z_values: slice


class ChainRule:
    """`pattern` has the kept rows, then the defining rows; its columns are ordered the same way.

    `pivots` are the positions of the pivots among its entries.
    """

    def __init__(
        self, pattern: csr_array, pivots: Indices, definitions: Definitions, hessian: tuple[Indices, Indices]
    ) -> None:
        m, n = (size - definitions.rows.size for size in pattern.shape)
        self._n, self._pivots = n, pivots
        rows, columns = sparse.entry_rows(pattern), pattern.indices.astype(np.intp)
        indptr = np.arange(pattern.shape[1] + 1)
        indices = np.arange(n)
        self._levels = []
        terms = 0
        for span in definitions.spans():
            entries = np.arange(pattern.indptr[m + span.start], pattern.indptr[m + span.stop])
            entries = entries[columns[entries] - n != rows[entries] - m]
            owner, inputs = rows[entries] - m, columns[entries]
            product = Product.of(owner - span.start, inputs, indptr, indices)
            if (terms := terms + product.target.size) > MAX_TERMS:
                raise TooDense
            counts = np.bincount(product.rows, minlength=span.stop - span.start)
            indptr[n + span.start + 1 : n + span.stop + 1] = indices.size + np.cumsum(counts)
            z_values = slice(indices.size, indices.size + product.columns.size)
            indices = np.concatenate([indices, product.columns])
            self._levels.append(_Level(span, entries, owner, inputs, pivots[owner], product, z_values))
        self._z_rows, self._z_columns = np.repeat(np.arange(pattern.shape[1]), np.diff(indptr)), indices
        kept = slice(pattern.indptr[m])
        self._kept_rows, self._kept_columns = rows[kept], columns[kept]
        self.jacobian = Product.of(self._kept_rows, self._kept_columns, indptr, indices)
        self.hessian = Congruence(*hessian, indptr, indices)

    def sensitivities(self, jacobian: Floats) -> Floats:
        """The values of Z."""
        z = np.ones(self._z_columns.size)
        for level in self._levels:
            z[level.z_values] = level.product(-jacobian[level.entries] / jacobian[level.pivots], z)
        return z

    def as_matrix(self, z: Floats) -> csr_array:
        return sparse.from_sorted(self._z_rows, self._z_columns, z, (self._n + self._pivots.size, self._n))

    def gradient(self, gradient: Floats, z: Floats) -> Floats:
        return sparse.group_sum(self._z_columns, z * gradient[self._z_rows], self._n)

    def adjoint(self, gradient: Floats, jacobian: Floats, kept_multipliers: Floats) -> Floats:
        """The multipliers of the defining rows that make the Lagrangian stationary in their columns."""
        terms = jacobian[: self._kept_rows.size] * kept_multipliers[self._kept_rows]
        residual = gradient + sparse.group_sum(self._kept_columns, terms, gradient.size)
        of_definitions, multipliers = residual[self._n :], np.zeros(self._pivots.size)
        for level in reversed(self._levels):
            span = level.definitions
            multipliers[span] = -of_definitions[span] / jacobian[self._pivots[span]]
            np.add.at(residual, level.inputs, jacobian[level.entries] * multipliers[level.owner])
        return multipliers
