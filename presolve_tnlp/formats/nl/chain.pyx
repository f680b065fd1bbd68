"""The chain rule through intermediates, as sparse products whose patterns are found once.

A pattern is the pair (starts, columns) of a matrix stored by rows, with each row sorted.
"""

from cpython.array cimport array
from libc.stdlib cimport qsort

from .growing cimport push
from .operators cimport product

import numpy as np


def product_pattern(left, right, int width, Py_ssize_t limit, bint lower=False):
    """Of left @ right, or of its lower triangle; None if it has more than `limit` entries.

    With `right` None it is that of C = left @ C, for a strictly lower `left`, where the first `width` rows
    of C are the identity.
    """
    cdef const int[::1] starts = left[0], columns = left[1], right_starts, right_columns
    cdef array found = array("i")
    cdef int[::1] ends = np.zeros(starts.shape[0], dtype=np.intc), seen_in = np.full(width, -1, np.intc)
    cdef bint is_recursive = right is None, is_sorted
    cdef int row, entry, k, column, latest
    right_starts, right_columns = (ends, ends) if is_recursive else right
    for row in range(starts.shape[0] - 1):
        latest, is_sorted = -1, True
        if is_recursive and row < width:
            push(found, row)
        for entry in range(starts[row], starts[row + 1]):
            for k in range(right_starts[columns[entry]], right_starts[columns[entry] + 1]):
                column = found.data.as_ints[k] if is_recursive else right_columns[k]
                if lower and column > row:
                    break
                if seen_in[column] != row:
                    seen_in[column], is_sorted, latest = row, is_sorted and column > latest, column
                    push(found, column)
        if len(found) > limit:
            return None
        ends[row + 1] = len(found)
        if not is_sorted:
            qsort(found.data.as_ints + ends[row], ends[row + 1] - ends[row], sizeof(int), _compare)
    return np.asarray(ends), np.array(found, dtype=np.intc)


def multiply(
    left, const double[::1] left_values, right, const double[::1] right_values, result, double[::1] values,
    int first_row, int last_row, int width, bint has_branches, bint lower=False,
):
    """Fill these rows of `values`, which may be `right_values` too."""
    cdef const int[::1] starts = left[0], columns = left[1]
    cdef const int[::1] right_starts = right[0], right_columns = right[1]
    cdef const int[::1] result_starts = result[0], result_columns = result[1]
    cdef double[::1] dense = np.zeros(width)
    cdef int row, entry, k, last_column
    cdef double factor
    with nogil:
        for row in range(first_row, last_row):
            last_column = row if lower else width
            for entry in range(starts[row], starts[row + 1]):
                factor = left_values[entry]
                for k in range(right_starts[columns[entry]], right_starts[columns[entry] + 1]):
                    if right_columns[k] > last_column:
                        break
                    dense[right_columns[k]] += product(factor, right_values[k], has_branches)
            for k in range(result_starts[row], result_starts[row + 1]):
                values[k] = dense[result_columns[k]]
                dense[result_columns[k]] = 0


def pull_back(pattern, const double[::1] values, double[::1] weights, int n, bint has_branches):
    """Add to each intermediate's weight the weights of the sums that use it, times their slopes in it."""
    cdef const int[::1] starts = pattern[0], columns = pattern[1]
    cdef int row, entry
    with nogil:
        for row in reversed(range(n, weights.shape[0])):
            if weights[row] != 0:
                for entry in reversed(range(starts[row], starts[row + 1])):
                    if columns[entry] < n:
                        break
                    weights[columns[entry]] += product(weights[row], values[entry], has_branches)


cdef int _compare(const void* first, const void* second) noexcept nogil:
    return (<const int*>first)[0] - (<const int*>second)[0]
