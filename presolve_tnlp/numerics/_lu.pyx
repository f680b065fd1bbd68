"""Gilbert and Peierls's sparse LU by rows, with partial pivoting."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs
from numpy cimport ndarray

import numpy as np

from .clock import checkpoint

from .views cimport (
    Rows, as_floats, as_ints, check_indices, check_length, floats, ints, length, new_floats, new_ints,
    rows_of, zero_floats, zero_ints,
)

cnp.import_array()


cdef struct Scratch:
    # By column: the row being eliminated, the step of its pivot counted from 1, and its rows still to come.
    double* x
    Py_ssize_t* step_of
    Py_ssize_t* to_come
    # For the search.
    Py_ssize_t* reached
    Py_ssize_t* seen
    Py_ssize_t* path
    Py_ssize_t* cursor


@cython.final
cdef class SparseLu:
    """Step k eliminates in row `order[k]`. A row that is left without a pivot is ignored by `solve`.

    The pivot is the entry that is largest for the `sizes` of the unknowns and causes little fill, so nothing
    needs scaling. Without `sizes` it is the one on the diagonal.
    """

    cdef ndarray order, columns, starts, middles, places, entries, inverses
    cdef Py_ssize_t size

    def __init__(self, square, order, sizes):
        cdef list held = []
        cdef Rows a = rows_of(square, held)
        cdef ndarray weights = None if sizes is None else as_floats(sizes)
        cdef Py_ssize_t n = a.height, done = 0, q
        self.size, self.order = n, as_ints(order)
        check_length(self.order, a.width)
        check_indices(self.order, n)
        check_length(self.order if weights is None else weights, n)
        self.columns, self.middles, self.starts = new_ints(n), new_ints(n), zero_ints(n + 1)
        self.places, self.entries = new_ints(3 * a.count + n), new_floats(3 * a.count + n)
        self.inverses = zero_floats(n)
        cdef ndarray dense = zero_floats(n), room = zero_ints(6 * n)
        cdef Py_ssize_t* r = ints(room)
        cdef Scratch scratch = Scratch(floats(dense), r, r + n, r + 2 * n, r + 3 * n, r + 4 * n, r + 5 * n)
        cdef const double* given = NULL if weights is None else floats(weights)
        for q in range(a.count):
            scratch.to_come[a.columns[q]] += 1
        while True:
            with nogil:
                while done < n and ints(self.starts)[done] + n <= length(self.places):
                    self.eliminate(a, done, given, scratch)
                    done += 1
            if done == n:
                break
            checkpoint()
            self.places, self.entries = np.tile(self.places, 2), np.tile(self.entries, 2)

    cdef void eliminate(self, Rows a, Py_ssize_t k, const double* sizes, Scratch s) noexcept nogil:
        """A step stores its earlier columns, and from its middle on its later ones divided by the pivot."""
        cdef Py_ssize_t* starts = ints(self.starts)
        cdef Py_ssize_t* places = ints(self.places)
        cdef double* entries = floats(self.entries)
        cdef Py_ssize_t row = ints(self.order)[k], first = self.size, count = starts[k], pivot = self.size
        cdef Py_ssize_t t, j, q
        cdef double best = 0.0, merit, value
        for q in range(a.starts[row], a.starts[row + 1]):
            j = a.columns[q]
            s.to_come[j] -= 1
            if a.values[q] != 0:
                s.x[j], first = a.values[q], self.search(j, k + 1, first, s)
        for t in range(first, self.size):
            j = s.reached[t]
            value = s.x[j]
            if value == 0:
                continue
            if s.step_of[j]:
                places[count], entries[count] = j, value
                count += 1
                for q in range(ints(self.middles)[s.step_of[j] - 1], starts[s.step_of[j]]):
                    s.x[places[q]] -= value * entries[q]
            else:
                merit = fabs(value) * sizes[j] / (1 + s.to_come[j]) if sizes else j == row
                if merit > best:
                    best, pivot = merit, j
        ints(self.columns)[k], ints(self.middles)[k] = pivot, count
        if best:
            s.step_of[pivot], floats(self.inverses)[k] = k + 1, 1.0 / s.x[pivot]
        for t in range(first, self.size):
            j = s.reached[t]
            if best and not s.step_of[j] and s.x[j] != 0:
                places[count], entries[count] = j, s.x[j] * floats(self.inverses)[k]
                count += 1
            s.x[j] = 0.0
        starts[k + 1] = count

    cdef Py_ssize_t search(
        self, Py_ssize_t root, Py_ssize_t mark, Py_ssize_t first, Scratch s
    ) noexcept nogil:
        """Put the columns that `root` leads to before `first` in the list of those reached, causes first."""
        cdef const Py_ssize_t* places = ints(self.places)
        cdef Py_ssize_t depth = s.seen[root] != mark, j, q, end
        s.path[0] = root
        while depth:
            j = s.path[depth - 1]
            if s.seen[j] != mark:
                s.seen[j], s.cursor[j] = mark, ints(self.middles)[s.step_of[j] - 1] if s.step_of[j] else 0
            q, end = s.cursor[j], ints(self.starts)[s.step_of[j]]
            while q < end and s.seen[places[q]] == mark:
                q += 1
            if q < end:
                s.cursor[j], s.path[depth], depth = q + 1, places[q], depth + 1
            else:
                first, depth = first - 1, depth - 1
                s.reached[first] = j
        return first

    @property
    def nnz(self):
        return ints(self.starts)[self.size] + self.size

    @property
    def reciprocal_pivots(self):
        """By row; 0 where there is no pivot."""
        result = np.empty(self.size)
        result[self.order] = self.inverses
        return result

    def solve(self, right):
        """The x with `square @ x = right`."""
        # The place behind the last serves the steps without a pivot.
        cdef ndarray given = as_floats(right), result = zero_floats(self.size + 1)
        cdef const Py_ssize_t* starts = ints(self.starts)
        cdef const Py_ssize_t* middles = ints(self.middles)
        cdef const Py_ssize_t* places = ints(self.places)
        cdef const Py_ssize_t* columns = ints(self.columns)
        cdef const double* entries = floats(self.entries)
        cdef double* x = floats(result)
        cdef Py_ssize_t k, q
        cdef double value
        check_length(given, self.size)
        for k in range(self.size):
            value = floats(given)[ints(self.order)[k]]
            for q in range(starts[k], middles[k]):
                value -= entries[q] * x[places[q]]
            x[columns[k]] = value * floats(self.inverses)[k]
        for k in range(self.size - 1, -1, -1):
            value = x[columns[k]]
            for q in range(middles[k], starts[k + 1]):
                value -= entries[q] * x[places[q]]
            x[columns[k]] = value
        return result[: self.size]

    def solve_transposed(self, right):
        """The x with `x @ square = right`."""
        cdef ndarray given = np.append(as_floats(right), 0.0), result = new_floats(self.size)
        cdef const Py_ssize_t* starts = ints(self.starts)
        cdef const Py_ssize_t* middles = ints(self.middles)
        cdef const Py_ssize_t* places = ints(self.places)
        cdef const Py_ssize_t* columns = ints(self.columns)
        cdef const double* entries = floats(self.entries)
        cdef double* y = floats(given)
        cdef Py_ssize_t k, q
        cdef double value
        check_length(given, self.size + 1)
        for k in range(self.size):
            for q in range(middles[k], starts[k + 1]):
                y[places[q]] -= entries[q] * y[columns[k]]
        for k in range(self.size - 1, -1, -1):
            floats(result)[ints(self.order)[k]] = value = y[columns[k]] * floats(self.inverses)[k]
            for q in range(starts[k], middles[k]):
                y[places[q]] -= entries[q] * value
        return result
