"""Gilbert and Peierls's sparse LU with partial pivoting, for matrices that are nearly triangular."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, isfinite
from numpy cimport ndarray

from .views cimport (
    Rows, as_floats, as_ints, check_indices, check_length, floats, ints, new_floats, new_ints, rows_of,
    zero_floats, zero_ints,
)

cnp.import_array()

# The matched entry stays the pivot while it is this share of the largest, since that causes no fill.
cdef double PREFERENCE = 0.1


@cython.final
cdef class SparseLu:
    """Step k eliminates in row `order[k]`, with the column `matched` to that row if it can.

    Unless `is_complete`, the matrix `is_singular`, or the factors outgrew their `room`.
    """

    cdef readonly bint is_complete, is_singular
    cdef ndarray order, pivots, starts, middles, places, entries, inverses
    cdef Py_ssize_t size

    def __init__(self, square, order, matched, Py_ssize_t room):
        cdef list held = []
        cdef Rows a = rows_of(square, held)
        cdef ndarray preferred = as_ints(matched)
        self.size, self.order = a.height, as_ints(order)
        for indices in (self.order, preferred):
            check_length(indices, a.width)
            check_indices(indices, a.height)
        self.pivots, self.middles = new_ints(self.size), new_ints(self.size)
        self.starts = zero_ints(self.size + 1)
        self.places, self.entries, self.inverses = new_ints(room), new_floats(room), new_floats(self.size)
        cdef ndarray dense = zero_floats(self.size), scratch = zero_ints(5 * self.size)
        with nogil:
            self.factorise(a, ints(preferred), room, floats(dense), ints(scratch))

    cdef void factorise(
        self, Rows a, const Py_ssize_t* matched, Py_ssize_t room, double* x, Py_ssize_t* scratch
    ) noexcept nogil:
        """A step stores its earlier columns, and from its middle on its later ones divided by the pivot."""
        cdef Py_ssize_t* step_of = scratch  # counted from 1
        cdef Py_ssize_t* reached = scratch + self.size
        cdef Py_ssize_t* starts = ints(self.starts)
        cdef Py_ssize_t* places = ints(self.places)
        cdef double* entries = floats(self.entries)
        cdef Py_ssize_t work = 30 * room, count = 0, k, row, first, t, j, q, pivot
        cdef double peak
        for k in range(self.size):
            row, first = ints(self.order)[k], self.size
            for q in range(a.starts[row], a.starts[row + 1]):
                x[a.columns[q]] = a.values[q]
                first = self.search(a.columns[q], k + 1, first, scratch)
            if count + self.size - first > room or work < 0:
                return
            peak, pivot = 0.0, -1
            for t in range(first, self.size):
                j = reached[t]
                if step_of[j] and x[j] != 0:
                    places[count], entries[count] = j, x[j]
                    count += 1
                    work -= starts[step_of[j]] - ints(self.middles)[step_of[j] - 1]
                    for q in range(ints(self.middles)[step_of[j] - 1], starts[step_of[j]]):
                        x[places[q]] -= x[j] * entries[q]
            for t in range(first, self.size):
                j = reached[t]
                if not step_of[j] and fabs(x[j]) > peak:
                    peak, pivot = fabs(x[j]), j
            if not step_of[matched[row]] and fabs(x[matched[row]]) >= PREFERENCE * peak:
                pivot = matched[row]
            if peak == 0 or not isfinite(peak):
                self.is_singular = True
                return
            ints(self.pivots)[k], ints(self.middles)[k], step_of[pivot] = pivot, count, k + 1
            floats(self.inverses)[k] = 1.0 / x[pivot]
            for t in range(first, self.size):
                j = reached[t]
                if not step_of[j] and x[j] != 0:
                    places[count], entries[count] = j, x[j] * floats(self.inverses)[k]
                    count += 1
                x[j] = 0.0
            starts[k + 1] = count
        self.is_complete = True

    cdef Py_ssize_t search(
        self, Py_ssize_t root, Py_ssize_t mark, Py_ssize_t first, Py_ssize_t* scratch
    ) noexcept nogil:
        """Put the columns that `root` leads to before `first` in the list of those reached, causes first."""
        cdef Py_ssize_t* step_of = scratch
        cdef Py_ssize_t* reached = scratch + self.size
        cdef Py_ssize_t* seen = scratch + 2 * self.size
        cdef Py_ssize_t* path = scratch + 3 * self.size
        cdef Py_ssize_t* cursor = scratch + 4 * self.size
        cdef Py_ssize_t depth = seen[root] != mark, j
        path[0] = root
        while depth:
            j = path[depth - 1]
            if seen[j] != mark:
                seen[j], cursor[j] = mark, ints(self.middles)[step_of[j] - 1] if step_of[j] else 0
            if step_of[j] and cursor[j] < ints(self.starts)[step_of[j]]:
                cursor[j] += 1
                if seen[ints(self.places)[cursor[j] - 1]] != mark:
                    path[depth], depth = ints(self.places)[cursor[j] - 1], depth + 1
            else:
                first, depth = first - 1, depth - 1
                reached[first] = j
        return first

    def solve(self, right, str trans="N"):
        """As SuperLU's factors of the transpose do: "T" solves with the matrix itself."""
        cdef ndarray given = as_floats(right), result = new_floats(self.size)
        cdef const Py_ssize_t* starts = ints(self.starts)
        cdef const Py_ssize_t* middles = ints(self.middles)
        cdef const Py_ssize_t* places = ints(self.places)
        cdef const Py_ssize_t* pivots = ints(self.pivots)
        cdef const double* entries = floats(self.entries)
        cdef double* x = floats(result)
        cdef Py_ssize_t k, q
        cdef double value
        if not self.is_complete:
            raise ValueError("the factorisation is not complete")
        check_length(given, self.size)
        if trans == "T":
            for k in range(self.size):
                value = floats(given)[ints(self.order)[k]]
                for q in range(starts[k], middles[k]):
                    value -= entries[q] * x[places[q]]
                x[pivots[k]] = value * floats(self.inverses)[k]
            for k in range(self.size - 1, -1, -1):
                for q in range(middles[k], starts[k + 1]):
                    x[pivots[k]] -= entries[q] * x[places[q]]
            return result
        given = given.copy()
        cdef double* y = floats(given)
        for k in range(self.size):
            for q in range(middles[k], starts[k + 1]):
                y[places[q]] -= entries[q] * y[pivots[k]]
        for k in range(self.size - 1, -1, -1):
            x[ints(self.order)[k]] = value = y[pivots[k]] * floats(self.inverses)[k]
            for q in range(starts[k], middles[k]):
                y[places[q]] -= entries[q] * value
        return result
