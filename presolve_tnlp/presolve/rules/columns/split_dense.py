"""A long column is cut into pieces, each a copy of the variable tied to the one before.

The undo drops the copies and the multipliers of the ties.
"""

from dataclasses import replace

import numpy as np

from ....numerics import sparse
from ....numerics.csr import Csr
from ....plan.plan import LinearRows

PIECE = 50


def split_dense_columns(linear: LinearRows) -> LinearRows:
    matrix = linear.matrix.T
    width, height = matrix.shape
    copies = np.maximum(np.diff(matrix.indptr) - 1, 0) // PIECE
    if not copies.any():
        return linear
    columns = np.repeat(np.arange(width), np.diff(matrix.indptr))
    piece = (np.arange(matrix.nnz) - matrix.indptr[columns]) // PIECE
    first_copy = width + sparse.pointers(copies)[:-1]
    columns = np.where(piece == 0, columns, first_copy[columns] + piece - 1)

    copies_of = np.repeat(np.arange(width), copies)
    ties, new = height + np.arange(copies_of.size), width + np.arange(copies_of.size)
    previous = np.where(new == first_copy[copies_of], copies_of, new - 1)
    values = np.concatenate([matrix.data, np.ones(ties.size), -np.ones(ties.size)])
    positions = np.concatenate([matrix.indices, ties, ties]), np.concatenate([columns, new, previous])
    split = Csr.from_triplets(values, *positions, (height + ties.size, width + ties.size))
    return replace(linear, matrix=split, offset=np.pad(linear.offset, (0, ties.size)), copies_of=copies_of)
