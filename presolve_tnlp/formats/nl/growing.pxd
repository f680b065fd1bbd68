# Appending to the standard library's arrays, which NumPy can then view without a copy.

from cpython.array cimport array, resize_smart
from cpython.object cimport Py_SIZE


cdef inline int push(array values, int value) except -1:
    cdef Py_ssize_t size = Py_SIZE(values)
    resize_smart(values, size + 1)
    values.data.as_ints[size] = value
    return 0


cdef inline int push_real(array values, double value) except -1:
    cdef Py_ssize_t size = Py_SIZE(values)
    resize_smart(values, size + 1)
    values.data.as_doubles[size] = value
    return 0
