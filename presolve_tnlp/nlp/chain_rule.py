"""Derivatives through the nonlinear definitions: Z = dw/du, level by level."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Indices, mask_of
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.products import MAX_TERMS, Congruence, Product, TooDense, numbered
from ..plan.plan import Definitions


@dataclass(frozen=True)
class _Level:
    """`slopes` has the level's Jacobian without the pivots, as positions among the Jacobian's entries."""

    definitions: slice
    slopes: Csr
    pivots: Indices
    product: Product
    z_values: slice


class ChainRule:
    """`pattern` has the kept rows, then the defining rows; its columns are ordered the same way.

    `pivots` are the positions of the pivots among its entries.
    """

    def __init__(
        self, pattern: Csr, pivots: Indices, definitions: Definitions, hessian: tuple[Indices, Indices]
    ) -> None:
        m, n = (size - definitions.rows.size for size in pattern.shape)
        self._n, self._levels = n, []
        entries = numbered(pattern)
        others = sparse.keep_entries(entries, ~mask_of(pivots, pattern.nnz))
        indptr, indices = np.minimum(np.arange(pattern.shape[1] + 1), n), np.arange(n)
        z = Csr(np.ones(n), indices, indptr.copy(), (pattern.shape[1], n))
        for span in definitions.spans():
            slopes = sparse.take_rows(others, m + np.arange(span.start, span.stop))
            slopes.data = slopes.data.astype(np.intp)
            product = Product(slopes, slopes.data, z)
            if (end := indices.size + product.pattern.nnz) > MAX_TERMS:
                raise TooDense
            owners = pivots[span][sparse.entry_rows(product.pattern)]
            self._levels.append(_Level(span, slopes, owners, product, slice(indices.size, end)))
            indptr[n + span.start : n + span.stop + 1] = indices.size + product.pattern.indptr
            indptr[n + span.stop :], indices = end, np.concatenate([indices, product.pattern.indices])
            z = Csr(np.ones(end), indices, indptr.copy(), z.shape)
        self._z, self._pivots, self._kept = z, pivots, sparse.take_rows(entries, np.arange(m))
        self.jacobian = Product(self._kept, self._kept.data, z)
        self.hessian = Congruence(*hessian, np.arange(hessian[0].size), z)

    def sensitivities(self, jacobian: Floats) -> Floats:
        """The values of Z."""
        z = self._z.data.copy()
        for level in self._levels:
            z[level.z_values] = level.product.values(jacobian, z) / -jacobian[level.pivots]
        return z

    def as_matrix(self, z: Floats) -> Csr:
        return sparse.with_values(self._z, z)

    def gradient(self, gradient: Floats, z: Floats) -> Floats:
        return gradient @ self.as_matrix(z)

    def adjoint(self, gradient: Floats, jacobian: Floats, kept_multipliers: Floats) -> Floats:
        """The multipliers of the defining rows that make the Lagrangian stationary in their columns."""
        residual = gradient + kept_multipliers @ sparse.with_values(self._kept, jacobian[: self._kept.nnz])
        of_definitions, multipliers = residual[self._n :], -1 / jacobian[self._pivots]
        for level in reversed(self._levels):
            span = level.definitions
            multipliers[span] *= of_definitions[span]
            if span.start:
                residual += multipliers[span] @ sparse.with_values(level.slopes, jacobian[level.slopes.data])
        return multipliers
