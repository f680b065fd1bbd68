"""The pattern of a symmetric matrix, and its values in that pattern."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

# Each sweep halves the exponents, so this many cover the range of a double.
cdef int MAX_SWEEPS = 12


cdef class SymmetricPattern:
    """Made from triplets of either triangle, with repeats.

    Entry i < size is the diagonal of row i, whether given or not. The others follow once each, with
    `rows` > `columns`. Row i has the `neighbours` from `starts[i]` on, joined to it by `links`.
    Only an analysis needs those two. They are made on demand, and `forget_links` frees them.
    """

    cdef readonly int size
    cdef readonly object rows, columns, slots, starts
    cdef tuple _adjacency

    def __init__(self, int size, const int[::1] rows, const int[::1] columns, int base=0):
        cdef Py_ssize_t t, count = rows.shape[0]
        if size < 1 or columns.shape[0] != count or 2 * count + size >= 2**31:
            raise ValueError("a matrix needs a row, as many row as column indices, and under 2^30 entries")
        for t in range(count):
            if min(rows[t], columns[t]) < base or max(rows[t], columns[t]) - base >= size:
                raise ValueError(f"the entry ({rows[t]}, {columns[t]}) lies outside a matrix of size {size}")
        self.size = size
        self._merge(rows, columns, base)
        self._count_neighbours()

    @property
    def neighbours(self):
        return (self._adjacency or self._link())[0]

    @property
    def links(self):
        return (self._adjacency or self._link())[1]

    def forget_links(self):
        self._adjacency = None

    def is_made_from(self, int size, const int[::1] rows, const int[::1] columns, int base=0):
        cdef const int[::1] slots = self.slots, own_rows = self.rows, own_columns = self.columns
        cdef Py_ssize_t t
        if size != self.size or rows.shape[0] != slots.shape[0] or columns.shape[0] != slots.shape[0]:
            return False
        for t in range(slots.shape[0]):
            if max(rows[t], columns[t]) - base != own_rows[slots[t]]:
                return False
            if min(rows[t], columns[t]) - base != own_columns[slots[t]]:
                return False
        return True

    cdef _merge(self, const int[::1] rows, const int[::1] columns, int base):
        cdef int size = self.size, count = rows.shape[0], entries = size, t, i, j, column_start
        self.slots = np.empty(count, np.intc)
        found = np.empty((2, size + count), np.intc)
        cdef int[:, ::1] entry = found
        cdef int[::1] slots = self.slots, following = np.empty(count, np.intc)
        cdef int[::1] first = np.full(size, -1, np.intc), latest = np.full(size, -1, np.intc)
        with nogil:
            for t in range(count - 1, -1, -1):
                i, j = max(rows[t], columns[t]) - base, min(rows[t], columns[t]) - base
                if i == j:
                    slots[t] = i
                else:
                    following[t], first[j] = first[j], t
            for j in range(size):
                entry[0, j] = entry[1, j] = j
                t, column_start = first[j], entries
                while t >= 0:
                    i = max(rows[t], columns[t]) - base
                    if latest[i] < column_start:
                        latest[i], entry[0, entries], entry[1, entries] = entries, i, j
                        entries += 1
                    slots[t], t = latest[i], following[t]
        self.rows, self.columns = found[0, :entries], found[1, :entries]

    cdef _count_neighbours(self):
        cdef const int[::1] rows = self.rows, columns = self.columns
        cdef int e, i
        self.starts = np.zeros(self.size + 1, np.intc)
        cdef int[::1] starts = self.starts
        with nogil:
            for e in range(self.size, rows.shape[0]):
                starts[rows[e] + 1] += 1
                starts[columns[e] + 1] += 1
            for i in range(self.size):
                starts[i + 1] += starts[i]

    cdef _link(self):
        cdef const int[::1] rows = self.rows, columns = self.columns
        cdef int e, i, j
        adjacency = tuple(np.empty((2, self.starts[self.size]), np.intc))
        cdef int[::1] ends = self.starts.copy(), neighbours = adjacency[0], links = adjacency[1]
        with nogil:
            for e in range(self.size, rows.shape[0]):
                i, j = rows[e], columns[e]
                neighbours[ends[i]], links[ends[i]] = j, e
                neighbours[ends[j]], links[ends[j]] = i, e
                ends[i] += 1
                ends[j] += 1
        self._adjacency = adjacency
        return adjacency


cdef inline uint64_t bits_of(double x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, 8)
    return bits


cdef inline double inverse_root(uint64_t bits) noexcept nogil:
    """The power of two that brings a number into [1/2, 2) when applied twice. Such factors round nothing."""
    cdef double factor
    bits = (1023 + 511 - (bits >> 53)) << 52
    memcpy(&factor, &bits, 8)
    return factor


cdef inline double in_range(double scale) noexcept nogil:
    return min(max(scale, 2.0**-500), 2.0**500)


cdef class Values:
    """The entries of a pattern. Once `equilibrate` has run, they have the symmetric `scale` in them."""

    cdef readonly object entries, scale
    cdef const int[::1] rows, columns, slots
    cdef double[::1] _entries, _scale
    cdef uint64_t[::1] peaks

    def __init__(self, SymmetricPattern pattern):
        self.rows, self.columns, self.slots = pattern.rows, pattern.columns, pattern.slots
        self._entries = self.entries = np.zeros(self.rows.shape[0])
        self._scale = self.scale = np.ones(pattern.size)
        self.peaks = np.empty(pattern.size, np.uint64)

    def gather(self, const double[::1] triplets):
        """Sum the triplets into the entries. Returns whether all are finite."""
        cdef Py_ssize_t t
        cdef double* entries = &self._entries[0]
        cdef bint is_finite = True
        if triplets.shape[0] != self.slots.shape[0]:
            raise ValueError(f"{triplets.shape[0]} values do not fit {self.slots.shape[0]} triplets")
        with nogil:
            self._entries[:] = 0.0
            for t in range(triplets.shape[0]):
                entries[self.slots[t]] += triplets[t]
                is_finite &= fabs(triplets[t]) < 1e300
        return is_finite

    def multiply(self, const double[::1] x):
        """The product with x, and the sum of the magnitudes of the terms of x' A x."""
        cdef Py_ssize_t size = self._scale.shape[0], e, i, j
        cdef double bulk = 0.0
        if x.shape[0] != size:
            raise ValueError(f"a vector of size {x.shape[0]} does not fit a matrix of size {size}")
        product = np.empty(size)
        cdef double[::1] y = product
        with nogil:
            for i in range(size):
                y[i] = self._entries[i] * x[i]
                bulk += fabs(y[i] * x[i])
            for e in range(size, self._entries.shape[0]):
                i, j = self.rows[e], self.columns[e]
                y[i] += self._entries[e] * x[j]
                y[j] += self._entries[e] * x[i]
                bulk += 2 * fabs(self._entries[e] * x[i] * x[j])
        return product, bulk

    def equilibrate(self, double spread):
        """Ruiz's iteration from the present scale, until every row's peak was within `spread` of 1."""
        cdef int _sweep
        with nogil:
            for _sweep in range(MAX_SWEEPS):
                if sweep(self, spread):
                    break
            self._apply(&self._scale[0])

    def rescale(self, double[::1] factors):
        """Multiply the scale and the entries by these powers of two, as far as the scale's range allows."""
        cdef Py_ssize_t i
        if factors.shape[0] != self._scale.shape[0]:
            raise ValueError("the factors do not fit the matrix")
        for i in range(factors.shape[0]):
            factors[i] = in_range(self._scale[i] * factors[i]) / self._scale[i]
            self._scale[i] *= factors[i]
        self._apply(&factors[0])

    cdef void _apply(self, const double* factors) noexcept nogil:
        cdef double* entries = &self._entries[0]
        cdef Py_ssize_t size = self._scale.shape[0], e
        for e in range(size):
            entries[e] = entries[e] * factors[e] * factors[e]
        for e in range(size, self._entries.shape[0]):
            entries[e] = entries[e] * factors[self.rows[e]] * factors[self.columns[e]]


cdef bint sweep(Values values, double spread) noexcept nogil:
    """Magnitudes compare as their bits do, which takes no branch."""
    cdef Py_ssize_t size = values._scale.shape[0], e, i, j
    cdef const double* entries = &values._entries[0]
    cdef const int* rows = &values.rows[0]
    cdef const int* columns = &values.columns[0]
    cdef double* scale = &values._scale[0]
    cdef uint64_t* peaks = &values.peaks[0]
    cdef uint64_t magnitude, peak = 0, one = bits_of(1.0), least = one, most = one
    for i in range(size):
        peaks[i] = bits_of(fabs(entries[i]) * scale[i] * scale[i])
    for e in range(size, values._entries.shape[0]):
        i, j = rows[e], columns[e]
        magnitude = bits_of(fabs(entries[e]) * scale[i] * scale[j])
        peaks[i], peaks[j] = max(peaks[i], magnitude), max(peaks[j], magnitude)
    for i in range(size):
        peak = peaks[i] if peaks[i] else one
        least, most = min(least, peak), max(most, peak)
        scale[i] = in_range(scale[i] * inverse_root(peak))
    return most <= bits_of(spread) and least >= bits_of(1 / spread)
