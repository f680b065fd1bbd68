"""The products of tall panels, on the widest vectors that the processor has."""

from .quads cimport dispatched, has_octets, wide

cdef bint octets_are_on = has_octets()


def allow_octets(bint allowed):
    """For the tests, which so reach the code of other processors."""
    global octets_are_on
    octets_are_on = allowed and has_octets()


cdef bint uses_octets() noexcept nogil:
    return octets_are_on


cdef void subtract_tall_product(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, Operands* operands, bint keeps
) noexcept nogil:
    if octets_are_on:
        in_octets(c, c_stride, rows, columns, operands[0], keeps)
    else:
        in_quads(c, c_stride, rows, columns, operands[0], keeps)


cdef wide in_octets(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, Operands operands, bint keeps
) noexcept nogil:
    by_rows(<octet*>c, c_stride, rows, columns, &operands, keeps)


cdef dispatched in_quads(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, Operands operands, bint keeps
) noexcept nogil:
    by_rows(<quad*>c, c_stride, rows, columns, &operands, keeps)


cdef inline void by_rows(
    lanes* corner, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, Operands* operands, bint keeps
) noexcept nogil:
    """A few rows of L stay in the nearest cache while they meet all of W."""
    cdef double* c = <double*>corner
    cdef Py_ssize_t step = sizeof(lanes) // sizeof(double), i = 0, j
    while i + 3 * step - 4 < rows:
        j = 0
        while j < min(columns, i + step):
            subtract_tile(<lanes*>(c + i + j * c_stride), c_stride, operands, i, j, 3, keeps)
            j += 4
        while j < min(columns, i + 2 * step):
            subtract_tile(<lanes*>(c + i + j * c_stride) + 1, c_stride, operands, i + step, j, 2, keeps)
            j += 4
        while j < min(columns, i + 3 * step):
            subtract_tile(<lanes*>(c + i + j * c_stride) + 2, c_stride, operands, i + 2 * step, j, 1, keeps)
            j += 4
        i += 3 * step
    subtract_rows(c, c_stride, i, rows, columns, operands, keeps)
