cimport cython
from cpython.array cimport array


@cython.final
cdef class Entries:
    cdef array rows, columns, values, lines
    cdef readonly Py_ssize_t repeats
    cdef readonly int first_repeat, first_overflow

    cdef int add(self, int row, int column, double value, int line) except -1
    cdef object _sorted(self, const int[::1] places, Py_ssize_t[::1] ends, bint mirrors)
