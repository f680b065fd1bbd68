"""The loops that find, relate and eliminate pivots."""

cimport numpy as cnp
from libc.math cimport fabs
from numpy cimport ndarray

from .views cimport (
    Rows, as_flags, as_floats, as_ints, check_indices, check_length, flags, floats, head, ints, length,
    new_floats, new_ints, rows_of, zero_flags, zero_ints,
)

cnp.import_array()


def row_shares(matrix, among, floors, units, excluded):
    """The entries of the rows `among` that exceed their row's floor, unless their column is `excluded`.

    Returns their positions and rows, and their shares of their row's largest coefficient and largest term.
    """
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray chosen = as_flags(among), least = as_floats(floors), sizes = as_floats(units)
    cdef ndarray barred = as_flags(excluded), entries = new_ints(a.count), rows = new_ints(a.count)
    cdef ndarray as_coefficient = new_floats(a.count), as_term = new_floats(a.count)
    cdef Py_ssize_t count = 0, i, q
    cdef double coefficient, term, size
    check_length(chosen, a.height)
    check_length(least, a.height)
    check_length(sizes, a.width)
    check_length(barred, a.width)
    with nogil:
        for i in range(a.height):
            coefficient = term = 0.0
            for q in range(a.starts[i], a.starts[i + 1] if flags(chosen)[i] else 0):
                size = fabs(a.values[q])
                if size == size:
                    coefficient, term = max(coefficient, size), max(term, size * floats(sizes)[a.columns[q]])
            for q in range(a.starts[i], a.starts[i + 1] if flags(chosen)[i] else 0):
                size = fabs(a.values[q])
                if size > floats(least)[i] and not flags(barred)[a.columns[q]]:
                    ints(entries)[count], ints(rows)[count] = q, i
                    floats(as_coefficient)[count] = size / coefficient
                    floats(as_term)[count] = size * floats(sizes)[a.columns[q]] / term
                    count += 1
    return entries[:count], rows[:count], as_coefficient[:count], as_term[:count]


def dependencies(incidence, rows, columns):
    """Edges between the pairs (rows[k], columns[k]): from the pair that defines a column to its users."""
    cdef list held = []
    cdef Rows a = rows_of(incidence, held)
    cdef ndarray row_array = as_ints(rows), column_array = as_ints(columns), owners = zero_ints(a.width)
    cdef ndarray users = zero_ints(a.height), tails = new_ints(a.count + 1), heads = new_ints(a.count + 1)
    cdef Py_ssize_t count = 0, k, i, q
    check_length(column_array, length(row_array))
    check_indices(row_array, a.height)
    check_indices(column_array, a.width)
    with nogil:
        for k in range(length(row_array)):
            ints(users)[ints(row_array)[k]] = ints(owners)[ints(column_array)[k]] = k + 1
        for i in range(a.height):
            for q in range(a.starts[i], a.starts[i + 1] if ints(users)[i] else 0):
                k = ints(owners)[a.columns[q]]
                ints(tails)[count], ints(heads)[count] = k - 1, ints(users)[i] - 1
                count += k != 0 and k != ints(users)[i]
    return head(tails, count), head(heads, count)


def independent_set(first, second, cost, int rounds):
    """A mask of nodes without an edge between them. In each round, those cheaper than all neighbours join."""
    cdef ndarray tails = as_ints(first), heads = as_ints(second), costs = as_floats(cost)
    cdef Py_ssize_t size = length(costs), k, cheaper, dearer
    cdef ndarray result = zero_flags(size), state = zero_flags(2 * size)
    cdef unsigned char* chosen = flags(result)
    cdef unsigned char* decided = flags(state)
    cdef unsigned char* beaten = decided + size
    cdef int _round
    check_length(heads, length(tails))
    check_indices(tails, size)
    check_indices(heads, size)
    with nogil:
        for _round in range(rounds):
            for k in range(length(tails)):
                cheaper, dearer = min(ints(tails)[k], ints(heads)[k]), max(ints(tails)[k], ints(heads)[k])
                if not (decided[cheaper] or decided[dearer]):
                    beaten[cheaper if floats(costs)[cheaper] > floats(costs)[dearer] else dearer] = True
            for k in range(size):
                if not (decided[k] or beaten[k]):
                    chosen[k] = decided[k] = True
                beaten[k] = False
            for k in range(length(tails)):
                if chosen[ints(tails)[k]] or chosen[ints(heads)[k]]:
                    decided[ints(tails)[k]] = decided[ints(heads)[k]] = True
    return result


def elimination(matrix, rows, columns):
    """(data, indices, indptr) of the identity with each pivot's column defined by its row, and the pivots."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray row_array = as_ints(rows), column_array = as_ints(columns), numbers = zero_ints(a.width)
    cdef Py_ssize_t room = a.width, count = 0, k, i, j, q
    cdef ndarray pivots = new_floats(length(row_array))
    check_length(column_array, length(row_array))
    check_indices(row_array, a.height)
    check_indices(column_array, a.width)
    for k in range(length(row_array)):
        i, j, floats(pivots)[k] = ints(row_array)[k], ints(column_array)[k], 0.0
        ints(numbers)[j], room = k + 1, room + a.starts[i + 1] - a.starts[i]
        for q in range(a.starts[i], a.starts[i + 1]):
            if a.columns[q] == j:
                floats(pivots)[k] = a.values[q]
    cdef ndarray data = new_floats(room), indices = new_ints(room), indptr = new_ints(a.width + 1)
    with nogil:
        for j in range(a.width):
            ints(indptr)[j], k = count, ints(numbers)[j] - 1
            if k < 0:
                floats(data)[count], ints(indices)[count] = 1.0, j
                count += 1
                continue
            for q in range(a.starts[ints(row_array)[k]], a.starts[ints(row_array)[k] + 1]):
                floats(data)[count], ints(indices)[count] = -a.values[q] / floats(pivots)[k], a.columns[q]
                count += a.columns[q] != j
        ints(indptr)[a.width] = count
    return (data[:count], indices[:count], indptr), pivots


def greedy_triangular(incidence, eligible):
    """Entry positions from one pass over the rows: take an eligible column that no taken row uses."""
    cdef list held = []
    cdef Rows a = rows_of(incidence, held)
    cdef ndarray allowed = as_flags(eligible), used = zero_flags(a.width), chosen = new_ints(a.height)
    cdef Py_ssize_t count = 0, i, q, other
    check_length(allowed, a.count)
    with nogil:
        for i in range(a.height):
            for q in range(a.starts[i], a.starts[i + 1]):
                if flags(allowed)[q] and not flags(used)[a.columns[q]]:
                    ints(chosen)[count], count = q, count + 1
                    for other in range(a.starts[i], a.starts[i + 1]):
                        flags(used)[a.columns[other]] = True
                    break
    return head(chosen, count)


def rows_with_twins(matrix, rows):
    """A mask over `rows` of those whose columns may be the same as another's, and a hash of each one's."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray chosen = as_ints(rows)
    cdef Py_ssize_t size = length(chosen), slots = 2 * size + 1, k, q
    cdef ndarray hashes = zero_ints(size), table = zero_ints(slots), result = zero_flags(size)
    cdef size_t* keys = <size_t*>ints(hashes)
    cdef size_t mixed
    check_indices(chosen, a.height)
    with nogil:
        for k in range(size):
            for q in range(a.starts[ints(chosen)[k]], a.starts[ints(chosen)[k] + 1]):
                mixed = (a.columns[q] + 1) * 0x9E3779B97F4A7C15ULL
                keys[k] += (mixed ^ (mixed >> 29)) * 0xBF58476D1CE4E5B9ULL >> 12
            q = keys[k] % slots
            while ints(table)[q] and keys[ints(table)[q] - 1] != keys[k]:
                q = (q + 1) % slots
            if ints(table)[q]:
                flags(result)[k] = flags(result)[ints(table)[q] - 1] = True
            ints(table)[q] = k + 1
    return result, hashes
