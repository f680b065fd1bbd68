"""Sparse products whose patterns never change, so that they are worked out once."""

import numpy as np

from . import sparse
from ._products import Multiplier, product_pattern
from .csr import Array, Csr

# Past this, a product costs more in every iteration than any reduction saves.
MAX_TERMS = 20_000_000


class TooDense(Exception):
    """The reduced derivatives would take more than presolve allows itself."""


class Product:
    """Of a matrix with the pattern of `left` and one with that of `right`, given their values.

    Left entry q has the value number `sources[q]`. The result has `pattern`, if that is given.
    """

    def __init__(
        self, left: Csr, sources: Array, right: Csr, pattern: Csr | None = None, is_lower: bool = False
    ) -> None:
        if pattern is None:
            if (found := product_pattern(left, right, is_lower, MAX_TERMS)) is None:
                raise TooDense
            pattern = Csr(np.broadcast_to(1.0, found[0].shape), *found, (left.shape[0], right.shape[1]))
        self.pattern = pattern
        self.values = Multiplier(sparse.with_values(left, np.ones(left.nnz)), sources, right, pattern)

    @property
    def structure(self) -> tuple[Array, Array]:
        return sparse.entry_rows(self.pattern), self.pattern.indices


def numbered(matrix: Csr) -> Csr:
    """Each entry's value is its position, so that it can be found again after any rearrangement."""
    return sparse.with_values(matrix, np.arange(matrix.nnz, dtype=float))


class Congruence:
    """The lower triangle of Z' H Z, from the triplets of the lower triangle of H."""

    def __init__(self, rows: Array, columns: Array, sources: Array, z: Csr) -> None:
        mirrored, size = rows != columns, z.shape[0]
        both, others = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        # Triplets may repeat, so each gets a column of its own for the sake of the sorting.
        by_row = Csr(
            np.append(sources, sources[mirrored]), both, np.arange(both.size + 1), (both.size, size)
        ).T
        whole = Csr(by_row.data, others[by_row.indices], by_row.indptr, (size, size))
        self._right = Product(whole, whole.data, z)
        transposed = numbered(z).T
        self._left = Product(transposed, transposed.data, self._right.pattern, is_lower=True)
        self.structure = self._left.structure

    def values(self, hessian: Array, z: Array) -> Array:
        return self._left.values(z, self._right.values(hessian, z))
