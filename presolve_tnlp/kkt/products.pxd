# The one dense product of the factorisation: the lower triangle of C - L W', all stored by columns.

from .quads cimport load, quad, splat, store, sub_mul

ctypedef void (*Gemm)(
    const char*, const char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil

cdef enum:
    # Below these sizes BLAS spends more on packing its operands than it gains.
    BLAS_ROWS = 512
    BLAS_DEPTH = 24
    BLAS_COLUMNS = 128


cdef inline void subtract_tile(
    double* c, Py_ssize_t c_stride, const double* left, const double* right, Py_ssize_t stride,
    Py_ssize_t depth, int quads, bint keeps,
) noexcept nogil:
    """Four columns of up to twelve rows, which stay in registers."""
    cdef quad sums[12]
    cdef quad factor
    cdef double entry
    cdef int i, j
    cdef Py_ssize_t _q
    for j in range(4):
        for i in range(quads):
            sums[3 * j + i] = load(c + j * c_stride + 4 * i) if keeps else splat(0.0)
    for _q in range(depth):
        for j in range(4):
            entry = right[j]
            factor = splat(entry)
            for i in range(quads):
                sums[3 * j + i] = sub_mul(sums[3 * j + i], load(left + 4 * i), factor)
        left += stride
        right += stride
    for j in range(4):
        for i in range(quads):
            store(c + j * c_stride + 4 * i, sums[3 * j + i])


cdef inline void subtract_product(
    double* c, Py_ssize_t c_stride, Py_ssize_t rows, Py_ssize_t columns, double* left, double* right,
    Py_ssize_t stride, Py_ssize_t depth, bint keeps, Gemm gemm,
) noexcept nogil:
    """Unless it `keeps` C, C counts as zero. Rows and columns are rounded up to fours."""
    cdef Py_ssize_t i, j = 0
    cdef int m, n, k = depth, ld = stride, ldc = c_stride
    cdef double minus = -1.0, beta = keeps
    cdef double* target
    if gemm != NULL and rows >= BLAS_ROWS and depth >= BLAS_DEPTH and columns >= BLAS_DEPTH:
        while j < columns:
            m, n = rows - j, min(<Py_ssize_t>BLAS_COLUMNS, columns - j)
            gemm("N", "T", &m, &n, &k, &minus, left + j, &ld, right + j, &ld, &beta, c + j * (ldc + 1), &ldc)
            j += BLAS_COLUMNS
        return
    while j < columns:
        i, target = j, c + j * c_stride
        while i + 8 < rows:
            subtract_tile(target + i, c_stride, left + i, right + j, stride, depth, 3, keeps)
            i += 12
        if i + 4 < rows:
            subtract_tile(target + i, c_stride, left + i, right + j, stride, depth, 2, keeps)
        elif i < rows:
            subtract_tile(target + i, c_stride, left + i, right + j, stride, depth, 1, keeps)
        j += 4
