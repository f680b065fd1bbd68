"""Sparse products whose patterns never change, reduced to gathers worked out once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from . import sparse
from .sparse import Array

# Each term takes 24 bytes for good and about three times that while it is sorted.
MAX_TERMS = 20_000_000


class TooDense(Exception):
    """The reduced derivatives would take more memory than presolve allows itself."""


@dataclass(frozen=True)
class Product:
    """Entry `target[k]` of the result gets the term `first[k]` times `second[k]`."""

    rows: Array
    columns: Array
    target: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, rows: Array, inner: Array, indptr: Array, indices: Array, fold: bool = False) -> "Product":
        """The triplets (rows, inner) times a CSR pattern. `fold` adds the upper triangle to the lower."""
        if (indptr[inner + 1] - indptr[inner]).sum(dtype=np.int64) > MAX_TERMS:
            raise TooDense
        first, second = sparse.expand(indptr, inner)
        rows, columns = rows[first].astype(np.int64), indices[second]
        if fold:
            rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        keys, target = sparse.distinct(rows << 32 | columns)
        return cls(keys >> 32, keys & 0xFFFFFFFF, target, first, second)

    def __call__(self, first_values: Array, second_values: Array) -> Array:
        terms = first_values.take(self.first)
        terms *= second_values.take(self.second)
        return sparse.group_sum(self.target, terms, self.rows.size)

    def with_constant_second(self, second_values: Array, first_count: int) -> csr_array:
        """The product as a matrix that acts on the first factor's values."""
        positions = (self.target.astype(np.int32), self.first.astype(np.int32))
        return csr_array((second_values[self.second], positions), shape=(self.rows.size, first_count))


class Congruence:
    """The lower triangle of Z' H Z from the lower triangle of H.

    With L the lower triangle with its diagonal halved, that is Z' L Z plus its transpose.
    """

    def __init__(self, rows: Array, columns: Array, indptr: Array, indices: Array) -> None:
        self._halves = np.where(rows == columns, 0.5, 1.0)
        self._right = Product.of(rows, columns, indptr, indices)
        self._left = Product.of(self._right.columns, self._right.rows, indptr, indices, fold=True)
        self.rows, self.columns = self._left.rows, self._left.columns
        self._doubles = np.where(self.rows == self.columns, 2.0, 1.0)

    def __call__(self, hessian: Array, z: Array) -> Array:
        return self._doubles * self._left(self._right(self._halves * hessian, z), z)

    def with_constant(self, z: Array) -> csr_array:
        """The whole map as a matrix that acts on the values of H."""
        right = self._right.with_constant_second(z, self._halves.size)
        left = self._left.with_constant_second(z, self._right.rows.size)
        right.data *= self._halves[right.indices]
        left.data *= np.repeat(self._doubles, sparse.row_counts(left))
        return left @ right
