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
