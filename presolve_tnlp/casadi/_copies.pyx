"""Moving a call's vectors to and from CasADi's buffers. One by one in NumPy, that shows in a small solve."""

cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY
from libc.string cimport memcpy
from numpy cimport ndarray

from ..numerics.views cimport as_floats, check_length, floats, length, zero_floats

cnp.import_array()


cdef int transfer(object buffer, ndarray vector, bint is_target) except -1:
    cdef Py_buffer view
    cdef Py_ssize_t size = length(vector) * sizeof(double)
    if buffer is None or not size:
        return 0
    PyObject_GetBuffer(buffer, &view, PyBUF_WRITABLE if is_target else PyBUF_SIMPLE)
    try:
        if view.len < size:
            raise ValueError(f"a buffer of {view.len} bytes cannot hold {length(vector)} numbers")
        if is_target:
            memcpy(view.buf, floats(vector), size)
        else:
            memcpy(floats(vector), view.buf, size)
    finally:
        PyBuffer_Release(&view)
    return 0


def read_all(buffers, list sizes):
    """New vectors. CasADi passes None for an input that is all zeros."""
    vectors = [zero_floats(size) for size in sizes]
    for k in range(len(sizes)):
        transfer(buffers[k], vectors[k], False)
    return vectors


def write_all(buffers, list vectors):
    """CasADi passes None for an output that nobody wants."""
    for k in range(len(vectors)):
        transfer(buffers[k], as_floats(vectors[k]), True)


def leave_room(lower, upper):
    """Is there a number between each pair of limits?"""
    cdef ndarray these = as_floats(lower), those = as_floats(upper)
    cdef Py_ssize_t k
    check_length(those, length(these))
    for k in range(length(these)):
        if not -INFINITY < floats(those)[k] >= floats(these)[k] < INFINITY:
            return False
    return True
