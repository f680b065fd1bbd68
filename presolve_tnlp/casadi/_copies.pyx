"""Moving a call's vectors to and from CasADi's buffers. One by one in NumPy, that shows in a small solve."""

cimport numpy as cnp
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcmp, memcpy
from numpy cimport ndarray

from ..numerics.views cimport as_floats, floats, length, zero_floats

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


def are_identical(list these, list those):
    cdef ndarray this, that
    for k in range(len(these)):
        this, that = as_floats(these[k]), as_floats(those[k])
        if length(this) != length(that) or memcmp(floats(this), floats(that), length(this) * sizeof(double)):
            return False
    return True
