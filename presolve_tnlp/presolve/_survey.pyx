"""A dry run of the main rules on counts alone, in a few passes over the Jacobian's entries."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, isinf
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from numpy cimport ndarray

from ..numerics.views cimport as_flags, as_floats, as_ints, flags, floats, ints, length, zero_flags, zero_ints

cnp.import_array()


@cython.final
cdef class Survey:
    """Entries are sorted by row. `curvature` counts each column's Hessian entries on and off the diagonal.

    After `run`, the public counts are of rows that would go.
    """

    cdef readonly Py_ssize_t fixing, bounding, merging, linear, nonlinear
    cdef list arrays
    cdef Py_ssize_t m, n
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* columns
    cdef Py_ssize_t* column_starts
    cdef Py_ssize_t* rows_of
    cdef Py_ssize_t* lengths
    cdef Py_ssize_t* users
    cdef Py_ssize_t* leader
    cdef Py_ssize_t* waiting
    cdef Py_ssize_t* diagonal
    cdef Py_ssize_t* off_diagonal
    cdef unsigned char* is_constant
    cdef unsigned char* is_equality
    cdef unsigned char* is_bounded
    cdef unsigned char* is_fixed
    cdef unsigned char* is_gone

    def __init__(self, entry_rows, entry_columns, is_constant, is_equality, is_bounded, curvature):
        """The two last masks are over the extended rows."""
        cdef ndarray by_entry = as_ints(entry_rows)
        cdef Py_ssize_t* rows = ints(by_entry)
        cdef Py_ssize_t count = length(by_entry), q, j
        self.n, self.arrays = curvature.shape[1], []
        self.m = len(is_equality) - self.n
        self.columns, self.is_constant = ints(self.keep(as_ints(entry_columns))), self.mask(is_constant)
        self.is_equality, self.is_bounded = self.mask(is_equality), self.mask(is_bounded) + self.m
        self.is_fixed, self.is_gone = self.is_equality + self.m, flags(self.keep(zero_flags(self.m)))
        self.diagonal = ints(self.keep(as_ints(curvature).copy()))
        self.off_diagonal = self.diagonal + self.n
        self.starts = self.zeros(self.m + 1)
        self.lengths, self.waiting = self.zeros(self.m), self.zeros(self.m)
        self.column_starts, self.rows_of = self.zeros(self.n + 2), self.zeros(count)
        self.users, self.leader = self.zeros(self.n), self.zeros(self.n)
        for q in range(count):
            self.starts[rows[q] + 1] += 1
            self.lengths[rows[q]] += not self.is_fixed[self.columns[q]]
            self.users[self.columns[q]] += 1
        for q in range(self.m):
            self.starts[q + 1] += self.starts[q]
        for j in range(self.n):
            self.leader[j], self.column_starts[j + 2] = j, self.column_starts[j + 1] + self.users[j]
        for q in range(count):
            j = self.columns[q] + 1
            self.rows_of[self.column_starts[j]] = rows[q]
            self.column_starts[j] += 1

    cdef ndarray keep(self, ndarray array):
        self.arrays.append(array)
        return array

    cdef Py_ssize_t* zeros(self, Py_ssize_t size) except NULL:
        return ints(self.keep(zero_ints(size + 1)))

    cdef unsigned char* mask(self, values) except NULL:
        return flags(self.keep(as_flags(values).copy()))

    def run(self, int max_length, int max_growth):
        cdef Py_ssize_t i
        cdef int size
        with nogil:
            self.remove_singletons()
            for i in range(self.m):
                if self.is_equality[i] and self.lengths[i] == 2 and not self.is_gone[i]:
                    self.merge(i)
            for size in range(2, max_length + 1):
                for i in range(self.m):
                    if self.is_equality[i] and self.lengths[i] == size and not self.is_gone[i]:
                        self.define(i, max_growth)

    cdef void remove_singletons(self) noexcept nogil:
        cdef Py_ssize_t count = 0, i, j, q, last
        for i in range(self.m):
            if self.lengths[i] <= 1:
                self.waiting[count], count = i, count + 1
        while count:
            count -= 1
            i, last = self.waiting[count], -1
            for q in range(self.starts[i], self.starts[i + 1]):
                last = last if self.is_fixed[self.columns[q]] else q
            self.is_gone[i] = last < 0 or self.is_equality[i] + self.is_constant[last] > 0
            self.fixing += self.is_equality[i]
            self.bounding += self.is_gone[i] - self.is_equality[i]
            if last < 0 or not self.is_gone[i]:
                continue
            j = self.columns[last]
            self.is_bounded[j], self.is_fixed[j] = True, self.is_equality[i]
            self.users[j] -= 1
            for q in range(self.column_starts[j], self.column_starts[j + 1] if self.is_fixed[j] else 0):
                self.lengths[self.rows_of[q]] -= 1
                if self.lengths[self.rows_of[q]] == 1:
                    self.waiting[count], count = self.rows_of[q], count + 1

    cdef inline Py_ssize_t find(self, Py_ssize_t j) noexcept nogil:
        while self.leader[j] != j:
            self.leader[j] = self.leader[self.leader[j]]
            j = self.leader[j]
        return j

    cdef void merge(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t first = -1, second = -1, q
        for q in range(self.starts[i], self.starts[i + 1]):
            if not self.is_fixed[self.columns[q]]:
                if not self.is_constant[q]:
                    return
                first, second = second, self.find(self.columns[q])
        if first != second:
            self.leader[first], self.is_gone[i] = second, True
            self.is_bounded[second] |= self.is_bounded[first]
            self.users[second] += self.users[first] - 2
            self.diagonal[second] += self.diagonal[first]
            self.off_diagonal[second] += self.off_diagonal[first]
            self.merging += 1

    cdef void define(self, Py_ssize_t i, Py_ssize_t max_growth) noexcept nogil:
        """The growth is that of `Candidates.growth`. A defined variable counts as bounded from then on."""
        cdef Py_ssize_t inputs = self.lengths[i] - 1, pivot = -1, growth, q, j
        cdef bint is_linear = True
        for q in range(self.starts[i], self.starts[i + 1]):
            if self.is_fixed[self.columns[q]]:
                continue
            j, is_linear = self.find(self.columns[q]), is_linear and self.is_constant[q] != 0
            growth = (inputs - 1) * (self.users[j] - 1 + self.off_diagonal[j]) - inputs - 1
            growth += (self.diagonal[j] > 0) * (inputs * (inputs + 1) // 2 - 1)
            if self.is_constant[q] and not self.is_bounded[j] and growth <= max_growth:
                pivot, max_growth = j, growth - 1
        if pivot < 0:
            return
        self.is_bounded[pivot] = True
        for q in range(self.starts[i], self.starts[i + 1]):
            j = self.find(self.columns[q])
            self.users[j] += self.users[pivot] - 2 if j != pivot else 0
        self.linear += is_linear
        self.nonlinear += not is_linear


def bounds_cross(entry_rows, entry_columns, values, is_linear, limits, int passes):
    """Whether tightening the bounds by the linear rows makes some cross. Rows have no constant terms."""
    cdef ndarray row_array = as_ints(entry_rows), column_array = as_ints(entry_columns)
    cdef ndarray value_array = as_floats(values), linear_array = as_flags(is_linear)
    cdef ndarray box = as_floats(limits).copy()
    cdef Py_ssize_t* rows = ints(row_array)
    cdef Py_ssize_t m = length(linear_array), size = length(box) // 2
    cdef Py_ssize_t count = length(row_array), first, end
    cdef int outcome = TIGHTENED, side
    with nogil:
        while outcome == TIGHTENED and passes:
            outcome, passes, first = UNCHANGED, passes - 1, 0
            while first < count and outcome != CROSSED:
                end = first
                while end < count and rows[end] == rows[first]:
                    end += 1
                for side in range(2 * flags(linear_array)[rows[first]]):
                    outcome = max(outcome, _tighten(
                        ints(column_array) + first, floats(value_array) + first, end - first, 2 * side - 1,
                        floats(box)[side * size + rows[first]], floats(box) + m, floats(box) + size + m,
                    ))
                first = end
    return outcome == CROSSED


cdef enum:
    UNCHANGED, TIGHTENED, CROSSED


cdef int _tighten(
    const Py_ssize_t* columns, const double* values, Py_ssize_t count, double sign, double limit,
    double* lower, double* upper,
) noexcept nogil:
    """By the inequality sign * (row - limit) <= 0."""
    cdef double slack = sign * limit, bulk = 1.0 + fabs(limit), a, near, far
    cdef Py_ssize_t unbounded = 0, q, j
    cdef int outcome = UNCHANGED
    if isinf(limit):
        return outcome
    for q in range(count):
        a = sign * values[q]
        near = lower[columns[q]] if a > 0 else upper[columns[q]] if a < 0 else 0.0
        if isinf(near):
            unbounded += 1
        else:
            slack, bulk = slack - a * near, bulk + fabs(a * near)
    if unbounded == 0 and slack < -1e-9 * bulk:
        return CROSSED
    slack += 1e-12 * bulk
    for q in range(count if unbounded <= 1 else 0):
        a, j = sign * values[q], columns[q]
        near = lower[j] if a > 0 else upper[j]
        if a == 0 or (isinf(near) != 0) != unbounded:
            continue
        far = (0.0 if unbounded else near) + slack / a
        if a > 0 and far < upper[j] - 1e-3 * fabs(far):
            upper[j], outcome = far, TIGHTENED
        elif a < 0 and far > lower[j] + 1e-3 * fabs(far):
            lower[j], outcome = far, TIGHTENED
    return outcome


cdef inline uint64_t _mixed(uint64_t colour, double value) noexcept nogil:
    cdef uint64_t bits
    value += 0.0
    memcpy(&bits, &value, 8)
    # The last bits may be rounding.
    colour = (colour ^ ((bits + 0x8000) >> 16)) * 0x9E3779B97F4A7C15ULL
    return (colour ^ (colour >> 29)) * 0xBF58476D1CE4E5B9ULL


def count_colours(entry_rows, entry_columns, values, limits, costs, Py_ssize_t enough, int rounds):
    """Classes of extended rows that look alike however many steps out, by hashing.

    It answers `enough` if there are that many, or if their number still grows in the last round.
    """
    cdef ndarray row_array = as_ints(entry_rows), column_array = as_ints(entry_columns)
    cdef ndarray value_array = as_floats(values), box = as_floats(limits), cost = as_floats(costs)
    cdef Py_ssize_t size = length(box) // 2, m = size - length(cost), slots = 4 * size + 1
    cdef Py_ssize_t classes = 0, before = -1, i, j, q
    cdef ndarray room = zero_ints(2 * size + slots)
    cdef uint64_t* colours = <uint64_t*>ints(room)
    cdef uint64_t* sums = colours + size
    cdef uint64_t* table = sums + size
    with nogil:
        for i in range(size):
            colours[i] = _mixed(_mixed(1, floats(box)[i]), floats(box)[size + i])
            if i >= m:
                colours[i] = _mixed(colours[i], floats(cost)[i - m])
        while rounds and before < classes < enough:
            for q in range(length(row_array)):
                i, j = ints(row_array)[q], m + ints(column_array)[q]
                sums[i] += _mixed(colours[j], floats(value_array)[q])
                sums[j] += _mixed(colours[i], floats(value_array)[q])
            for q in range(slots):
                table[q] = 0
            rounds, before, classes = rounds - 1, classes, 0
            for i in range(size):
                colours[i], sums[i] = _mixed(colours[i] + sums[i], 1.0) | 1, 0
                q = (colours[i] >> 8) % slots
                while table[q] and table[q] != colours[i]:
                    q = (q + 1) % slots
                classes += table[q] == 0
                table[q] = colours[i]
    return classes if classes <= before else enough
