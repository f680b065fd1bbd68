# NumPy arrays as pointers. A typed memoryview costs a microsecond to make, which small problems notice.
#
# The `as_` functions convert only where they must. Keep their result alive for as long as its pointer.

cimport numpy as cnp
from numpy cimport ndarray


cdef inline bint holds(object values, int kind) noexcept:
    return (
        cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == kind
        and cnp.PyArray_ISCARRAY_RO(values)
    )


cdef inline ndarray converted(object values, int kind):
    if holds(values, kind):
        return <ndarray>values
    return cnp.PyArray_FROM_OTF(
        values, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST | cnp.NPY_ARRAY_ENSUREARRAY
    )


cdef inline ndarray as_floats(object values):
    return converted(values, cnp.NPY_DOUBLE)


cdef inline ndarray as_ints(object values):
    return converted(values, cnp.NPY_INTP)


cdef inline ndarray as_flags(object values):
    return converted(values, cnp.NPY_BOOL)


cdef inline ndarray new_floats(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline ndarray new_ints(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_INTP, 0)


cdef inline ndarray zero_floats(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline ndarray zero_ints(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_INTP, 0)


cdef inline ndarray zero_flags(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_BOOL, 0)


cdef inline double* floats(ndarray array) noexcept nogil:
    return <double*>cnp.PyArray_DATA(array)


cdef inline Py_ssize_t* ints(ndarray array) noexcept nogil:
    return <Py_ssize_t*>cnp.PyArray_DATA(array)


cdef inline unsigned char* flags(ndarray array) noexcept nogil:
    return <unsigned char*>cnp.PyArray_DATA(array)


cdef inline Py_ssize_t length(ndarray array) noexcept nogil:
    return cnp.PyArray_SIZE(array)


cdef inline ndarray head(ndarray array, Py_ssize_t size):
    """The first entries of a new array. A view holds on to the rest, which matters if that is most."""
    return array[:size].copy() if 2 * size < length(array) else array[:size]


cdef inline int check_length(ndarray array, Py_ssize_t size) except -1:
    if length(array) != size:
        raise ValueError(f"an array has {length(array)} entries where {size} are needed")
    return 0


cdef inline int check_indices(ndarray array, Py_ssize_t limit) except -1:
    cdef const size_t* indices = <size_t*>cnp.PyArray_DATA(array)
    cdef size_t outside = 0
    cdef Py_ssize_t k
    for k in range(length(array)):
        outside |= indices[k] | (limit - 1 - indices[k])
    if <Py_ssize_t>outside < 0:
        raise IndexError(f"an index is negative or not below {limit}")
    return 0


cdef struct Rows:
    const double* values
    const Py_ssize_t* columns
    const Py_ssize_t* starts
    Py_ssize_t height, width, count


cdef inline Rows rows_of(object matrix, list held) except *:
    """`held` keeps its arrays alive."""
    cdef ndarray data = as_floats(matrix.data), indices = as_ints(matrix.indices)
    cdef ndarray indptr = as_ints(matrix.indptr)
    held.append((data, indices, indptr))
    height, width = matrix.shape
    check_length(indptr, height + 1)
    check_length(data, ints(indptr)[<Py_ssize_t>height])
    check_length(indices, length(data))
    return Rows(floats(data), ints(indices), ints(indptr), height, width, length(data))
