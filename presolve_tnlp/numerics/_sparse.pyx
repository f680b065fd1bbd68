"""Loops over compressed rows and grouped values. A matrix is anything with `data`, `indices` and `indptr`.

Matrices are trusted; other indices are checked. New matrices come back as (data, indices, indptr).
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from numpy cimport ndarray

from .views cimport (
    Rows, as_flags, as_floats, as_ints, check_indices, check_length, flags, floats, head, ints, length,
    new_floats, new_ints, rows_of, zero_flags, zero_floats, zero_ints,
)

cnp.import_array()


def pointers(counts):
    cdef ndarray given = as_ints(counts), result = new_ints(length(given) + 1)
    cdef Py_ssize_t* sums = ints(result)
    cdef Py_ssize_t i
    sums[0] = 0
    for i in range(length(given)):
        sums[i + 1] = sums[i] + ints(given)[i]
    return result


def entry_rows(matrix):
    cdef ndarray indptr = as_ints(matrix.indptr)
    cdef Py_ssize_t* starts = ints(indptr)
    cdef ndarray result = new_ints(starts[length(indptr) - 1])
    cdef Py_ssize_t i, q
    for i in range(length(indptr) - 1):
        for q in range(starts[i], starts[i + 1]):
            ints(result)[q] = i
    return result


def expand(indptr, rows):
    """For all entries of `rows`: which of the rows each belongs to, and its storage position."""
    cdef ndarray pointer_array = as_ints(indptr), chosen = as_ints(rows)
    cdef Py_ssize_t* starts = ints(pointer_array)
    cdef Py_ssize_t count = 0, k, q
    check_indices(chosen, length(pointer_array) - 1)
    for k in range(length(chosen)):
        count += starts[ints(chosen)[k] + 1] - starts[ints(chosen)[k]]
    cdef ndarray owner = new_ints(count), entries = new_ints(count)
    count = 0
    for k in range(length(chosen)):
        for q in range(starts[ints(chosen)[k]], starts[ints(chosen)[k] + 1]):
            ints(owner)[count], ints(entries)[count] = k, q
            count += 1
    return owner, entries


def keep(matrix, mask, bint by_rows):
    """The entries that the mask marks, or those of the rows that it marks."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray kept = as_flags(mask)
    cdef ndarray data = new_floats(a.count + 1), indices = new_ints(a.count + 1)
    cdef ndarray indptr = new_ints(a.height + 1)
    cdef Py_ssize_t count = 0, i, q
    check_length(kept, a.height if by_rows else a.count)
    with nogil:
        for i in range(a.height):
            ints(indptr)[i] = count
            for q in range(a.starts[i], a.starts[i + 1]):
                floats(data)[count], ints(indices)[count] = a.values[q], a.columns[q]
                count += flags(kept)[i if by_rows else q]
        ints(indptr)[a.height] = count
    return head(data, count), head(indices, count), indptr


def take_rows(matrix, rows):
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray chosen = as_ints(rows), indptr = new_ints(length(chosen) + 1)
    cdef Py_ssize_t* starts = ints(indptr)
    cdef Py_ssize_t k, q, i
    check_indices(chosen, a.height)
    starts[0] = 0
    for k in range(length(chosen)):
        starts[k + 1] = starts[k] + a.starts[ints(chosen)[k] + 1] - a.starts[ints(chosen)[k]]
    cdef ndarray data = new_floats(starts[length(chosen)]), indices = new_ints(starts[length(chosen)])
    with nogil:
        for k in range(length(chosen)):
            i = a.starts[ints(chosen)[k]] - starts[k]
            for q in range(starts[k], starts[k + 1]):
                floats(data)[q], ints(indices)[q] = a.values[q + i], a.columns[q + i]
    return data, indices, indptr


def transpose(matrix):
    """Its indices come out sorted."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray data = new_floats(a.count), indices = new_ints(a.count), indptr = zero_ints(a.width + 1)
    cdef Py_ssize_t* starts = ints(indptr)
    cdef Py_ssize_t i, q
    with nogil:
        for q in range(a.count):
            starts[a.columns[q]] += 1
        for i in range(a.width):
            starts[i + 1] += starts[i]
        for i in range(a.height - 1, -1, -1):
            for q in range(a.starts[i + 1] - 1, a.starts[i] - 1, -1):
                starts[a.columns[q]] -= 1
                floats(data)[starts[a.columns[q]]], ints(indices)[starts[a.columns[q]]] = a.values[q], i
    return data, indices, indptr


def times_vector(matrix, vector, bint transposed):
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray given = as_floats(vector)
    cdef ndarray result = zero_floats(a.width) if transposed else new_floats(a.height)
    cdef const double* x = floats(given)
    cdef double* y = floats(result)
    cdef Py_ssize_t i, q
    cdef double total
    check_length(given, a.height if transposed else a.width)
    with nogil:
        for i in range(a.height):
            if transposed:
                for q in range(a.starts[i], a.starts[i + 1]):
                    y[a.columns[q]] += a.values[q] * x[i]
                continue
            total = 0.0
            for q in range(a.starts[i], a.starts[i + 1]):
                total += a.values[q] * x[a.columns[q]]
            y[i] = total
    return result


def times_matrix(left, right, double cancelled):
    """Without sums of at most `cancelled` times their terms. If that is negative, zeros stay too."""
    cdef list held = []
    cdef Rows a = rows_of(left, held), b = rows_of(right, held)
    cdef Py_ssize_t room = 0, count = 0, terms, i, j, q, r, first
    if a.width != b.height:
        raise ValueError(f"the shapes {left.shape} and {right.shape} do not fit")
    for i in range(a.height):
        terms = 0
        for q in range(a.starts[i], a.starts[i + 1]):
            terms += b.starts[a.columns[q] + 1] - b.starts[a.columns[q]]
        room += min(terms, b.width)
    cdef ndarray data = new_floats(room), indices = new_ints(room), indptr = new_ints(a.height + 1)
    cdef ndarray seen_array = zero_ints(b.width), sum_array = new_floats(2 * b.width)
    cdef Py_ssize_t* seen = ints(seen_array)
    cdef Py_ssize_t* found = ints(indices)
    cdef double* sums = floats(sum_array)
    cdef double term
    with nogil:
        for i in range(a.height):
            ints(indptr)[i] = first = count
            for q in range(a.starts[i], a.starts[i + 1]):
                for r in range(b.starts[a.columns[q]], b.starts[a.columns[q] + 1]):
                    j, term = b.columns[r], a.values[q] * b.values[r]
                    if seen[j] != i + 1:
                        seen[j], found[count], sums[2 * j], sums[2 * j + 1] = i + 1, j, 0.0, 0.0
                        count += 1
                    sums[2 * j] += term
                    sums[2 * j + 1] += fabs(term)
            terms, count = count, first
            for q in range(first, terms):
                j = found[q]
                found[count], floats(data)[count] = j, sums[2 * j]
                count += cancelled < 0 or not fabs(sums[2 * j]) <= cancelled * sums[2 * j + 1] < INFINITY
        ints(indptr)[a.height] = count
    return head(data, count), head(indices, count), indptr


def from_triplets(values, rows, columns, Py_ssize_t height, Py_ssize_t width):
    """Repeats are summed, and the indices sorted."""
    cdef ndarray given = as_floats(values), row_array = as_ints(rows), column_array = as_ints(columns)
    cdef Py_ssize_t size = length(given), count = 0, i, q, t, end = 0
    check_length(row_array, size)
    check_length(column_array, size)
    check_indices(row_array, height)
    check_indices(column_array, width)
    cdef ndarray by_column = new_ints(size), order = new_ints(size), indptr = zero_ints(height + 1)
    cdef ndarray data = new_floats(size), indices = new_ints(size), scratch = zero_ints(width + 1)
    with nogil:
        _sort_by(ints(column_array), NULL, ints(by_column), size, ints(scratch), width)
        _sort_by(ints(row_array), ints(by_column), ints(order), size, ints(indptr), height)
        for i in range(height):
            q, end, ints(indptr)[i] = end, ints(indptr)[i], count
            while q < end:
                t, q = ints(order)[q], q + 1
                if count > ints(indptr)[i] and ints(indices)[count - 1] == ints(column_array)[t]:
                    floats(data)[count - 1] += floats(given)[t]
                else:
                    floats(data)[count], ints(indices)[count] = floats(given)[t], ints(column_array)[t]
                    count += 1
        ints(indptr)[height] = count
    return head(data, count), head(indices, count), indptr


cdef void _sort_by(
    const Py_ssize_t* keys, const Py_ssize_t* items, Py_ssize_t* order, Py_ssize_t size, Py_ssize_t* ends,
    Py_ssize_t groups,
) noexcept nogil:
    """A stable counting sort of `items`, or of all. `ends` starts as zeros, and gets each group's end."""
    cdef Py_ssize_t k, item
    for k in range(size):
        ends[keys[k] + 1] += 1
    for k in range(groups):
        ends[k + 1] += ends[k]
    for k in range(size):
        item = items[k] if items else k
        order[ends[keys[item]]] = item
        ends[keys[item]] += 1


def group_sum(groups, values, Py_ssize_t size):
    cdef ndarray labels = as_ints(groups), given = as_floats(values), result = zero_floats(size)
    cdef Py_ssize_t k
    check_length(given, length(labels))
    check_indices(labels, size)
    for k in range(length(labels)):
        floats(result)[ints(labels)[k]] += floats(given)[k]
    return result


def group_max(groups, values, Py_ssize_t size, double initial=0.0, bint skips_nan=False):
    """NaN values propagate, unless it skips them."""
    cdef ndarray labels = as_ints(groups), given = as_floats(values), result = new_floats(size)
    cdef double* peaks = floats(result)
    cdef double value
    cdef Py_ssize_t k
    check_length(given, length(labels))
    check_indices(labels, size)
    for k in range(size):
        peaks[k] = initial
    for k in range(length(labels)):
        value = floats(given)[k]
        if value > peaks[ints(labels)[k]] or (value != value and not skips_nan):
            peaks[ints(labels)[k]] = value
    return result


def group_any(groups, marks, Py_ssize_t size):
    cdef ndarray labels = as_ints(groups), given = as_flags(marks), result = zero_flags(size)
    cdef Py_ssize_t k
    check_length(given, length(labels))
    check_indices(labels, size)
    for k in range(length(labels)):
        flags(result)[ints(labels)[k]] |= flags(given)[k]
    return result


def group_argmin(groups, values, Py_ssize_t size):
    """The position of the last smallest value in each group that has any and no NaN, ascending."""
    cdef ndarray labels = as_ints(groups), given = as_floats(values), best_array = zero_ints(size)
    cdef ndarray result = new_ints(length(labels) + 1)
    cdef Py_ssize_t* best = ints(best_array)
    cdef const double* costs = floats(given)
    cdef Py_ssize_t count = 0, k, group
    check_length(given, length(labels))
    check_indices(labels, size)
    for k in range(length(labels)):
        group = ints(labels)[k]
        if best[group] == 0 or costs[k] <= costs[best[group] - 1] or costs[k] != costs[k]:
            best[group] = k + 1
    for k in range(length(labels)):
        ints(result)[count] = k
        count += best[ints(labels)[k]] == k + 1 and costs[k] == costs[k]
    return head(result, count)
