"""The pattern of a symmetric matrix, and its values. Both stay in the caller's arrays, to spare memory."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

import numpy as np

# The arrays for this many triplets are not worth freeing.
SMALL_PATTERN = 2**15
# Each sweep halves the exponents, so this many cover the range of a double.
cdef int MAX_SWEEPS = 12

cdef extern from *:
    """
    /* The square of a scale stays finite, and one that is carried over rounds no ordinary entry to zero. */
    #define MAX_SCALE 0x1p500
    #define MAX_CARRIED_SCALE 0x1p200
    """
    const double MAX_SCALE, MAX_CARRIED_SCALE


cdef class SymmetricPattern:
    """Triplets of either triangle, with repeats, counted from `base`. They must not change while it is used.

    Row i has the `neighbours` from `starts[i]` on. `links` has the first triplet of each, and `diagonal`
    that of each row, or -1. Only an analysis needs neighbours and links, so they are made on demand.
    No two rows past the first `variables` are neighbours; Ipopt has its constraints there.
    """

    cdef readonly int size, base, variables, entry_count
    cdef readonly object rows, columns, starts, diagonal
    cdef readonly tuple fingerprint
    cdef const int[::1] _rows, _columns
    cdef int[:, ::1] repeats  # each with the first triplet of its entry
    cdef tuple _adjacency

    def __init__(self, int size, rows, columns, int base=0):
        self._rows, self._columns = self.rows, self.columns = rows, columns
        if size < 1 or len(columns) != len(rows) or 2 * len(rows) + size >= 2**31:
            raise ValueError("a matrix needs a row, as many row as column indices, and under 2^30 entries")
        self.size, self.base = size, base
        self._read()
        self._find_repeats()

    @property
    def neighbours(self):
        return (self._adjacency or self._link())[0]

    @property
    def links(self):
        return (self._adjacency or self._link())[1]

    def forget_links(self):
        if self._rows.shape[0] > SMALL_PATTERN:
            self._adjacency = None

    cdef inline int row(self, Py_ssize_t t) noexcept nogil:
        return max(self._rows[t], self._columns[t]) - self.base

    cdef inline int column(self, Py_ssize_t t) noexcept nogil:
        return min(self._rows[t], self._columns[t]) - self.base

    cdef _read(self):
        """The fingerprint's 128 bits stand in for a copy of the triplets."""
        cdef uint64_t place, first = 0, second = 0
        cdef Py_ssize_t t
        for t in range(self._rows.shape[0]):
            if min(self._rows[t], self._columns[t]) < self.base or self.row(t) >= self.size:
                entry = self._rows[t], self._columns[t]
                raise ValueError(f"the entry {entry} lies outside a matrix of size {self.size}")
            place = <uint64_t>self.row(t) << 32 | <uint64_t>self.column(t)
            first, second = (first ^ place) * 0x9E3779B97F4A7C15ULL, (second + place) * 0xD6E8FEB86659FD93ULL
            first, second = first ^ first >> 29, second ^ second >> 32
        self.fingerprint = self.size, self._rows.shape[0], first, second

    cdef _find_repeats(self):
        cdef int size = self.size, count = self._rows.shape[0], repeats = 0, t, i, j
        self.starts, self.diagonal = np.zeros(size + 1, np.intc), np.full(size, -1, np.intc)
        found = np.empty((count, 2), np.intc)
        cdef int[:, ::1] repeat = found, lists = np.full((3, size), -1, np.intc)
        cdef int[::1] starts = self.starts, diagonal = self.diagonal, following = np.empty(count, np.intc)
        cdef int[::1] first = lists[0], latest_column = lists[1], latest = lists[2]
        with nogil:
            for t in range(count - 1, -1, -1):
                j = self.column(t)
                following[t], first[j] = first[j], t
            for j in range(size):
                t = first[j]
                while t >= 0:
                    i = self.row(t)
                    if latest_column[i] == j:
                        repeat[repeats, 0], repeat[repeats, 1], repeats = t, latest[i], repeats + 1
                    elif i == j:
                        latest_column[i], latest[i], diagonal[i] = j, t, t
                    else:
                        latest_column[i], latest[i], self.variables = j, t, j + 1
                        starts[i + 1] += 1
                        starts[j + 1] += 1
                    t = following[t]
            for i in range(size):
                starts[i + 1] += starts[i]
        self.repeats, self.entry_count = found[:repeats].copy(), count - repeats
        self.variables = self.variables or size

    cdef _link(self):
        cdef int t, i, j
        adjacency = tuple(np.empty((2, self.starts[self.size]), np.intc))
        cdef int[::1] ends = self.starts.copy(), neighbours = adjacency[0], links = adjacency[1]
        cdef unsigned char[::1] is_repeat = np.zeros(self._rows.shape[0], np.uint8)
        with nogil:
            for t in range(self.repeats.shape[0]):
                is_repeat[self.repeats[t, 0]] = True
            for t in range(self._rows.shape[0]):
                i, j = self.row(t), self.column(t)
                if i != j and not is_repeat[t]:
                    neighbours[ends[i]], links[ends[i]] = j, t
                    neighbours[ends[j]], links[ends[j]] = i, t
                    ends[i] += 1
                    ends[j] += 1
        self._adjacency = adjacency
        return adjacency


cdef class Values:
    """The `entries` of the latest matrix. Once `equilibrate` has run, they have the `scale` in them."""

    cdef readonly object entries, scale
    cdef SymmetricPattern pattern
    cdef double[::1] _entries, _scale

    def __init__(self, SymmetricPattern pattern):
        self.pattern = pattern
        self._scale = self.scale = np.ones(pattern.size)

    def take(self, triplets):
        """They become the entries, and are overwritten: repeats turn zero. Returns whether all are finite."""
        cdef const int[:, ::1] repeats = self.pattern.repeats
        cdef Py_ssize_t count = self.pattern._rows.shape[0], t
        cdef uint64_t excess = 0, limit = bits_of(1e300)
        if len(triplets) != count:
            raise ValueError(f"{len(triplets)} values do not fit {count} triplets")
        self._entries = self.entries = triplets
        cdef double* entries = &self._entries[0]
        with nogil:
            for t in range(repeats.shape[0]):
                entries[repeats[t, 1]] += entries[repeats[t, 0]]
                entries[repeats[t, 0]] = 0.0
            for t in range(count):
                excess |= limit - bits_of(fabs(entries[t]))
        return not excess >> 63

    def multiply(self, const double[::1] x):
        """The product with x, and the sum of the magnitudes of the terms of x' A x."""
        cdef Py_ssize_t size = self._scale.shape[0], t, i, j
        cdef double bulk = 0.0, entry
        if x.shape[0] != size:
            raise ValueError(f"a vector of size {x.shape[0]} does not fit a matrix of size {size}")
        product = np.zeros(size)
        cdef double[::1] y = product
        with nogil:
            for t in range(self._entries.shape[0]):
                i, j = self.pattern.row(t), self.pattern.column(t)
                entry = self._entries[t] * (0.5 if i == j else 1.0)
                y[i] += entry * x[j]
                y[j] += entry * x[i]
                bulk += 2 * fabs(entry * x[i] * x[j])
        return product, bulk

    def equilibrate(self, double spread):
        """Ruiz's iteration from the present scale, until every row's peak was within `spread` of 1."""
        cdef uint64_t* peaks = <uint64_t*>malloc(self._scale.shape[0] * sizeof(uint64_t))
        cdef Py_ssize_t i, _sweep
        if not peaks:
            raise MemoryError
        with nogil:
            for i in range(self._scale.shape[0]):
                self._scale[i] = within(self._scale[i], MAX_CARRIED_SCALE)
            for _sweep in range(MAX_SWEEPS):
                if self.sweep(peaks, spread):
                    break
            self.multiply_by(&self._scale[0])
        free(peaks)

    def rescale(self, double[::1] factors):
        """Multiply the scale and the entries by these powers of two, as far as the scale's range allows."""
        cdef Py_ssize_t i
        if factors.shape[0] != self._scale.shape[0]:
            raise ValueError("the factors do not fit the matrix")
        for i in range(factors.shape[0]):
            factors[i] = within(self._scale[i] * factors[i], MAX_SCALE) / self._scale[i]
            self._scale[i] *= factors[i]
        self.multiply_by(&factors[0])

    cdef void multiply_by(self, const double* factors) noexcept nogil:
        cdef double* entries = &self._entries[0]
        cdef const int* rows = &self.pattern._rows[0]
        cdef const int* columns = &self.pattern._columns[0]
        cdef Py_ssize_t t
        factors -= self.pattern.base
        for t in range(self._entries.shape[0]):
            entries[t] = entries[t] * factors[rows[t]] * factors[columns[t]]

    cdef bint sweep(self, uint64_t* peaks, double spread) noexcept nogil:
        """Magnitudes compare as their bits do, which takes no branch."""
        cdef Py_ssize_t size = self._scale.shape[0], base = self.pattern.base, t, i, j
        cdef const double* entries = &self._entries[0]
        cdef const int* rows = &self.pattern._rows[0]
        cdef const int* columns = &self.pattern._columns[0]
        cdef double* scale = &self._scale[0]
        cdef uint64_t magnitude, peak, one = bits_of(1.0), least = one, most = one
        memset(peaks, 0, size * sizeof(uint64_t))
        for t in range(self._entries.shape[0]):
            i, j = rows[t] - base, columns[t] - base
            magnitude = bits_of(fabs(entries[t]) * scale[i] * scale[j])
            peaks[i], peaks[j] = max(peaks[i], magnitude), max(peaks[j], magnitude)
        for i in range(size):
            peak = peaks[i] if peaks[i] else one
            least, most = min(least, peak), max(most, peak)
            scale[i] = within(scale[i] * inverse_root(peak), MAX_SCALE)
        return most <= bits_of(spread) and least >= bits_of(1 / spread)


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


cdef inline double within(double scale, double most) noexcept nogil:
    return min(max(scale, 1 / most), most)
