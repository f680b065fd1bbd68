"""A matrix's entries as a file gives them, in 20 bytes each, with the lines that warnings need."""

cimport cython
from cpython.array cimport array
from libc.math cimport isfinite

from ..nl.growing cimport push, push_real

import numpy as np

from ...numerics.csr import Csr


@cython.final
cdef class Entries:
    """`matrix` counts `repeats`, and finds the lines of the first one and of the first infinite sum, or 0."""

    def __init__(self):
        self.rows, self.columns, self.values, self.lines = array("i"), array("i"), array("d"), array("i")

    cdef int add(self, int row, int column, double value, int line) except -1:
        push(self.rows, row)
        push(self.columns, column)
        push(self.lines, line)
        return push_real(self.values, value)

    def matrix(self, const int[::1] places, Py_ssize_t width, bint mirrors):
        """Row i goes to `places[i]`. Repeats are summed, and `mirrors` adds each entry's transpose."""
        cdef Py_ssize_t height = places.shape[0], size = 0, at = 0, begin, i
        indptr = np.zeros(height + 1, np.intp)
        cdef Py_ssize_t[::1] ends = indptr
        cdef const int[::1] order = self._sorted(places, ends, mirrors)
        data, indices = np.empty(order.shape[0]), np.empty(order.shape[0], np.intp)
        cdef double[::1] sums = data
        cdef Py_ssize_t[::1] columns = indices, position = np.full(width, -1, np.intp)
        cdef Py_ssize_t[::1] written_in = np.full(width, -1, np.intp)
        cdef int entry, column, line
        for i in range(height):
            begin = size
            while at < ends[i]:
                entry = order[at] if order[at] >= 0 else ~order[at]
                column = (self.columns.data.as_ints if order[at] >= 0 else self.rows.data.as_ints)[entry]
                line = self.lines.data.as_ints[entry]
                if position[column] < begin:
                    position[column], columns[size], sums[size] = size, column, 0
                    size += 1
                sums[position[column]] += self.values.data.as_doubles[entry]
                if not isfinite(sums[position[column]]):
                    self.first_overflow = min(self.first_overflow or line, line)
                if order[at] >= 0:
                    if written_in[column] == i:
                        self.repeats += 1
                        self.first_repeat = min(self.first_repeat or line, line)
                    written_in[column] = i
                at += 1
            ends[i] = begin
        ends[height] = size
        self.__init__()
        matrix = Csr(data[:size], indices[:size], indptr, (height, width))
        return matrix if matrix.data.all() else matrix.without_zeros()

    cdef object _sorted(self, const int[::1] places, Py_ssize_t[::1] ends, bint mirrors):
        """The entries row by row, a transposed one as its complement. `ends` gets the end of each row."""
        cdef const int* rows = self.rows.data.as_ints
        cdef const int* columns = self.columns.data.as_ints
        cdef int entry, count = len(self.rows)
        cdef Py_ssize_t i
        for entry in range(count):
            ends[places[rows[entry]] + 1] += 1
            if mirrors and rows[entry] != columns[entry]:
                ends[places[columns[entry]] + 1] += 1
        for i in range(places.shape[0]):
            ends[i + 1] += ends[i]
        result = np.empty(ends[places.shape[0]], np.intc)
        cdef int[::1] order = result
        for entry in range(count):
            i = places[rows[entry]]
            order[ends[i]] = entry
            ends[i] += 1
            if mirrors and rows[entry] != columns[entry]:
                i = places[columns[entry]]
                order[ends[i]] = ~entry
                ends[i] += 1
        return result
