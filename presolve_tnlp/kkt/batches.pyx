"""Sparse products and triangular solves on a batch of vectors, which lie side by side in each row."""

cimport numpy as cnp

from ..numerics.views cimport Rows, rows_of
from .quads cimport dispatched, load, mul, quad, splat, store, sub_mul

cdef enum:
    QUADS = 4
    LANES = 4 * QUADS

BATCH = LANES

cnp.import_array()


cdef dispatched sweep(Rows* rows, const double* source, double* target, bint backward) noexcept nogil:
    """Row by row, target -= matrix @ source. If the two are one array, the diagonal divides instead."""
    cdef quad sums[QUADS]
    cdef quad factor
    cdef Py_ssize_t step, i, j, q
    cdef double entry, inverse
    cdef int k
    for step in range(rows.height):
        i, inverse = rows.height - 1 - step if backward else step, 1.0
        for k in range(QUADS):
            sums[k] = load(target + LANES * i + 4 * k)
        for q in range(rows.starts[i], rows.starts[i + 1]):
            j, entry = rows.columns[q], rows.values[q]
            if j == i and source == target:
                inverse = 1.0 / entry
                continue
            factor = splat(entry)
            for k in range(QUADS):
                sums[k] = sub_mul(sums[k], load(source + LANES * j + 4 * k), factor)
        factor = splat(inverse)
        for k in range(QUADS):
            store(target + LANES * i + 4 * k, mul(sums[k], factor))


cdef run(matrix, const double[:, ::1] source, double[:, ::1] target, bint backward):
    cdef list held = []
    if matrix.shape != (target.shape[0], source.shape[0]) or not source.shape[1] == target.shape[1] == LANES:
        raise ValueError(f"the batches do not fit a matrix of shape {matrix.shape}")
    cdef Rows rows = rows_of(matrix, held)
    with nogil:
        sweep(&rows, &source[0, 0], &target[0, 0], backward)


def subtract_product(matrix, source, target):
    """target -= matrix @ source, for a CSR matrix."""
    run(matrix, source, target, False)


def solve_triangular(matrix, batch, bint upper):
    """In place, for a CSR matrix."""
    run(matrix, batch, batch, upper)
