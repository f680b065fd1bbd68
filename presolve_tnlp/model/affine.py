"""Derivatives under x = A w + b: constant linear maps of the values that the user returns."""

import numpy as np
from scipy.sparse import csr_array

from ..numerics import sparse
from ..numerics.products import MAX_TERMS, Congruence, TooDense
from .arrays import Floats, Indices, Mask
from .probing import Linearity
from .problem import Model


class AffineJacobian:
    """The values of J[rows] @ A on a sorted `pattern`. Terms outside it are known to cancel."""

    def __init__(
        self, model: Model, linearity: Linearity, rows: Indices, affine: csr_array, pattern: csr_array
    ) -> None:
        jacobian = model.extended_jacobian(linearity.jacobian)
        owner, entries = sparse.expand(jacobian.indptr, rows)
        nonzero = jacobian.data[entries] != 0
        owner, entries = owner[nonzero], entries[nonzero]
        inner = jacobian.indices[entries]
        if sparse.row_counts(affine)[inner].sum(dtype=np.int64) > MAX_TERMS:
            raise TooDense
        term, factor = sparse.expand(affine.indptr, inner)
        keys = owner[term].astype(np.int64) << 32 | affine.indices[factor]
        known = np.append(
            sparse.entry_rows(pattern).astype(np.int64) << 32 | pattern.indices, np.iinfo(np.int64).max
        )
        slots = np.searchsorted(known, keys)
        found = known[slots] == keys
        slots, entries, factors = slots[found], entries[term[found]], affine.data[factor[found]]

        from_user = entries < linearity.jacobian.size
        positions = (slots[from_user].astype(np.int32), entries[from_user].astype(np.int32))
        self._map = csr_array((factors[from_user], positions), shape=(pattern.nnz, linearity.jacobian.size))
        self._bound_rows = sparse.group_sum(slots[~from_user], factors[~from_user], pattern.nnz)

    def __call__(self, entries: Floats) -> Floats:
        return self._map @ entries + self._bound_rows


class AffineHessian:
    """The lower triangle of A' H A."""

    def __init__(self, model: Model, nonzeros: Mask, affine: csr_array) -> None:
        used = np.flatnonzero(nonzeros)
        rows, columns = model.hessianstructure()
        product = Congruence(rows[used], columns[used], affine.indptr, affine.indices)
        self.rows, self.columns = product.rows, product.columns
        on_used = product.with_constant(affine.data)
        positions = used[on_used.indices].astype(np.int32)
        self._map = csr_array((on_used.data, positions, on_used.indptr), shape=(self.rows.size, rows.size))

    def __call__(self, values: Floats) -> Floats:
        return self._map @ values
