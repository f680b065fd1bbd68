"""The loops of `activity.py`. Arrays of limits are indexed [side, index]."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isinf
from numpy cimport ndarray

from .views cimport (
    Rows, as_floats, check_length, floats, head, ints, new_floats, new_ints, rows_of, zero_floats, zero_ints,
)

cnp.import_array()

cdef double ROUNDING = 4 * 2.0**-52


cdef inline double extreme_term(double a, const double* box, Py_ssize_t width, int side) noexcept nogil:
    """`box` points at the column's lower bound."""
    return a * box[width * (side ^ (a < 0))]


def row_activities(matrix, box):
    """Per side and row: the sum of the finite terms, their size, how many are infinite, and the extreme."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray bounds = as_floats(box), result = zero_floats(8 * a.height)
    cdef double* out = floats(result)
    cdef Py_ssize_t i, q, infinite
    cdef double term, total, size
    cdef int side
    check_length(bounds, 2 * a.width)
    with nogil:
        for side in range(2):
            for i in range(a.height):
                total, size, infinite = 0.0, 0.0, 0
                for q in range(a.starts[i], a.starts[i + 1]):
                    term = extreme_term(a.values[q], floats(bounds) + a.columns[q], a.width, side)
                    if isinf(term):
                        infinite += 1
                    else:
                        total, size = total + term, size + fabs(term)
                out[i], out[2 * a.height + i], out[4 * a.height + i] = total, size, infinite
                out[6 * a.height + i] = (2 * side - 1) * INFINITY if infinite else total
            out += a.height
    return result.reshape(4, 2, a.height)


def entry_bounds(matrix, box, activities, limits):
    """Per side and entry: the bound that the row's limits put on the column, and its rounding error."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray bounds = as_floats(box), known = as_floats(activities), sides = as_floats(limits)
    cdef ndarray result = new_floats(4 * a.count)
    cdef const double* sums
    cdef Py_ssize_t i, q, place
    cdef double term, room
    cdef int side
    check_length(bounds, 2 * a.width)
    check_length(known, 8 * a.height)
    check_length(sides, 2 * a.height)
    with nogil:
        for side in range(2):
            sums = floats(known) + (1 - side) * a.height
            for i in range(a.height):
                for q in range(a.starts[i], a.starts[i + 1]):
                    term = extreme_term(a.values[q], floats(bounds) + a.columns[q], a.width, 1 - side)
                    if sums[4 * a.height + i] > (isinf(term) != 0):
                        room = (2 * side - 1) * INFINITY
                    else:
                        room = floats(sides)[side * a.height + i] - (sums[i] - (0.0 if isinf(term) else term))
                    place = (side ^ (a.values[q] < 0)) * a.count + q
                    floats(result)[place] = room / a.values[q]
                    place += 2 * a.count
                    floats(result)[place] = ROUNDING * sums[2 * a.height + i] / fabs(a.values[q])
    return result.reshape(2, 2, a.count)


def tightest_entries(matrix, box, implied, double min_gain, double max_bound):
    """(sides, entries) of the best bound on each side of each column, among those that gain enough."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray bounds = as_floats(box), offers = as_floats(implied), best_array = zero_ints(a.width)
    cdef ndarray sides = new_ints(2 * a.count), entries = new_ints(2 * a.count)
    cdef Py_ssize_t* best = ints(best_array)
    cdef const double* offer
    cdef Py_ssize_t count = 0, q, j
    cdef double outward, size, error, span, gain
    cdef int side
    check_length(bounds, 2 * a.width)
    check_length(offers, 4 * a.count)
    with nogil:
        for side in range(2):
            outward, offer = 2 * side - 1, floats(offers) + side * a.count
            for q in range(a.count):
                j, size, error = a.columns[q], fabs(offer[q]), offer[2 * a.count + q]
                span = floats(bounds)[a.width + j] - floats(bounds)[j]
                gain = outward * (floats(bounds)[side * a.width + j] - offer[q]) - error
                if (
                    gain > min_gain * min(span, max(1.0, size)) + 1e-9 * (1 + size)
                    and size < max_bound and error < 1e-9 * (1 + size)
                    and (best[j] == 0 or outward * offer[q] <= outward * offer[best[j] - 1])
                ):
                    best[j] = q + 1
            for q in range(a.count):
                if best[a.columns[q]] == q + 1:
                    ints(sides)[count], ints(entries)[count], best[a.columns[q]] = side, q, 0
                    count += 1
    return head(sides, count), head(entries, count)
