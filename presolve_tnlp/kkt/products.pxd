# The one dense product of the factorisation: the lower triangle of C - L W', all stored by columns.
#
# Every entry is summed in the same order, so the width of the vectors changes no bit.

from .quads cimport less_scaled, octet, quad, zeroed

ctypedef fused lanes:
    quad
    octet

cdef enum:
    TALL = 24  # the rows of a tile of octets

cdef struct Operands:
    const double* left
    const double* right
    Py_ssize_t left_stride, right_stride, depth

cdef bint uses_octets() noexcept nogil

cdef void subtract_tall_product(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, Operands* operands, bint keeps
) noexcept nogil


cdef inline void subtract_tile(
    lanes* c, Py_ssize_t c_stride, Operands* operands, Py_ssize_t row, Py_ssize_t column, int vectors,
    bint keeps,
) noexcept nogil:
    """Four columns of up to three vectors, which stay in registers."""
    cdef const double* left = operands.left + row
    cdef const double* right = operands.right + column
    cdef lanes sums[12]
    cdef int i, j
    cdef Py_ssize_t _q
    for j in range(4):
        for i in range(vectors):
            if keeps:
                sums[3 * j + i] = (<lanes*>(<double*>c + j * c_stride))[i]
            else:
                zeroed(&sums[3 * j + i])
    for _q in range(operands.depth):
        for j in range(4):
            for i in range(vectors):
                less_scaled(&sums[3 * j + i], <const lanes*>left + i, right[j])
        left += operands.left_stride
        right += operands.right_stride
    for j in range(4):
        for i in range(vectors):
            (<lanes*>(<double*>c + j * c_stride))[i] = sums[3 * j + i]


cdef inline void subtract_rows(
    double* c, Py_ssize_t c_stride, Py_ssize_t first, Py_ssize_t rows, Py_ssize_t columns, Operands* operands,
    bint keeps,
) noexcept nogil:
    """Those from the `first` on, in quads."""
    cdef Py_ssize_t i, j = 0
    while j < columns:
        i = max(first, j)
        while i + 8 < rows:
            subtract_tile(<quad*>(c + i), c_stride, operands, i, j, 3, keeps)
            i += 12
        if i + 4 < rows:
            subtract_tile(<quad*>(c + i), c_stride, operands, i, j, 2, keeps)
        elif i < rows:
            subtract_tile(<quad*>(c + i), c_stride, operands, i, j, 1, keeps)
        c, j = c + 4 * c_stride, j + 4


cdef inline void subtract_product(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, double* left, double* right,
    Py_ssize_t stride, Py_ssize_t depth, bint keeps,
) noexcept nogil:
    """Unless it `keeps` C, C counts as zero. Rows and columns are rounded up to fours."""
    cdef Operands operands = Operands(left, right, stride, stride, depth)
    cdef Operands passed
    if rows >= TALL:
        passed = operands
        subtract_tall_product(c, c_stride, rows, columns, &passed, keeps)
    else:
        subtract_rows(c, c_stride, 0, rows, columns, &operands, keeps)
