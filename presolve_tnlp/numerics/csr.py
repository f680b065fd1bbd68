"""A sparse matrix by rows, with the few operators that presolve needs.

SciPy's class takes longer to import than most solves take, and 30 to 100 microseconds for each operator.
"""

from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from . import _sparse

Array = NDArray[Any]


class Csr:
    """A row names each column once, in any order. Matrices share arrays, so none is ever changed."""

    __slots__ = ("data", "indices", "indptr", "shape")
    # So that NumPy leaves `array @ matrix` to us.
    __array_ufunc__ = None

    def __init__(self, data: Array, indices: Array, indptr: Array, shape: tuple[int, int]) -> None:
        self.data, self.indices, self.indptr, self.shape = data, indices, indptr, shape

    @classmethod
    def from_triplets(cls, values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> "Csr":
        """Repeats are summed, zeros stay, and the columns are sorted."""
        return cls(*_sparse.from_triplets(values, rows, columns, *shape), shape)

    @classmethod
    def from_dense(cls, dense: Array) -> "Csr":
        rows, columns = np.nonzero(dense)
        return cls.from_triplets(dense[rows, columns], rows, columns, (len(dense), dense.shape[1]))

    @classmethod
    def from_diagonal(cls, values: Array) -> "Csr":
        return cls(values, np.arange(values.size), np.arange(values.size + 1), (values.size, values.size))

    @classmethod
    def empty(cls, height: int, width: int) -> "Csr":
        return cls(np.zeros(0), np.zeros(0, np.intp), np.zeros(height + 1, np.intp), (height, width))

    @classmethod
    def from_blocks(cls, blocks: list[list["Csr"]]) -> "Csr":
        tops = np.cumsum([0, *(row[0].shape[0] for row in blocks)]).tolist()
        lefts = np.cumsum([0, *(block.shape[1] for block in blocks[0])]).tolist()
        parts = [
            (block.data, _sparse.entry_rows(block) + tops[i], block.indices + lefts[j])
            for i, row in enumerate(blocks)
            for j, block in enumerate(row)
        ]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return cls.from_triplets(values, rows, columns, (tops[-1], lefts[-1]))

    @property
    def nnz(self) -> int:
        return self.data.size

    @property
    def T(self) -> "Csr":
        return Csr(*_sparse.transpose(self), (self.shape[1], self.shape[0]))

    def sorted_indices(self) -> "Csr":
        return self.T.T

    def without_zeros(self) -> "Csr":
        return Csr(*_sparse.keep(self, self.data != 0, False), self.shape)

    def lower_triangle(self) -> "Csr":
        return Csr(*_sparse.keep(self, self.indices <= _sparse.entry_rows(self), False), self.shape)

    def diagonal(self) -> Array:
        rows = _sparse.entry_rows(self)
        return _sparse.group_sum(rows, np.where(rows == self.indices, self.data, 0.0), self.shape[0])

    def toarray(self) -> Array:
        dense = np.zeros(self.shape)
        dense[_sparse.entry_rows(self), self.indices] = self.data
        return dense

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(
            (self.data.copy(), self.indices.astype(np.intc), self.indptr.astype(np.intc)), self.shape
        )

    def __getitem__(self, key: Any) -> "Csr":
        """`[rows]` or `[:, columns]`, by indices, a mask or a slice. The columns must be distinct."""
        if not isinstance(key, tuple):
            rows = np.arange(self.shape[0])[key]
            return Csr(*_sparse.take_rows(self, rows), (rows.size, self.shape[1]))
        return self[key[0]].T[key[1]].T

    @overload
    def __matmul__(self, other: "Csr") -> "Csr": ...

    @overload
    def __matmul__(self, other: Array) -> Array: ...

    def __matmul__(self, other: "Csr | Array") -> "Csr | Array":
        if isinstance(other, Csr):
            return Csr(*_sparse.times_matrix(self, other, 0.0), (self.shape[0], other.shape[1]))
        if other.ndim == 1:
            return _sparse.times_vector(self, other, False)
        columns = [_sparse.times_vector(self, column, False) for column in other.T]
        return np.array(columns).reshape(other.shape[1], self.shape[0]).T

    def __rmatmul__(self, other: Array) -> Array:
        if other.ndim == 1:
            return _sparse.times_vector(self, other, True)
        return np.array([_sparse.times_vector(self, row, True) for row in other]).reshape(-1, self.shape[1])

    def __add__(self, other: "Csr") -> "Csr":
        """Sums that are zero go."""
        if self.shape != other.shape:
            raise ValueError(f"the shapes {self.shape} and {other.shape} differ")
        rows = np.concatenate([_sparse.entry_rows(self), _sparse.entry_rows(other)])
        values, columns = (
            np.concatenate([self.data, other.data]),
            np.concatenate([self.indices, other.indices]),
        )
        return Csr.from_triplets(values, rows, columns, self.shape).without_zeros()

    def __sub__(self, other: "Csr") -> "Csr":
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> "Csr":
        return Csr(factor * self.data, self.indices, self.indptr, self.shape)

    def __abs__(self) -> "Csr":
        return Csr(np.abs(self.data), self.indices, self.indptr, self.shape)
