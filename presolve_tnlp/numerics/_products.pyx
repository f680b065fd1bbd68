"""A sparse product on a fixed pattern. It stores nothing per term, so its memory is that of its result."""

cimport numpy as cnp
from numpy cimport ndarray

from .views cimport (
    Rows, as_floats, as_ints, check_indices, check_length, floats, head, ints, length, new_floats, new_ints,
    rows_of, zero_floats, zero_ints,
)

cnp.import_array()


def product_pattern(left, right, bint is_lower, Py_ssize_t max_terms):
    """(indices, indptr) of the product or of its lower triangle, unsorted. None past `max_terms`."""
    cdef list held = []
    cdef Rows a = rows_of(left, held), b = rows_of(right, held)
    cdef Py_ssize_t room = 0, total = 0, count = 0, terms, i, j, q, r
    if a.width > b.height:
        raise ValueError(f"the shapes {left.shape} and {right.shape} do not fit")
    for i in range(a.height):
        terms = 0
        for q in range(a.starts[i], a.starts[i + 1]):
            terms += b.starts[a.columns[q] + 1] - b.starts[a.columns[q]]
        room, total = room + min(terms, b.width), total + terms
    if total > max_terms * (1 + is_lower):
        return None
    cdef ndarray indices = new_ints(room + 1), indptr = new_ints(a.height + 1)
    cdef ndarray seen_array = zero_ints(b.width)
    cdef Py_ssize_t* seen = ints(seen_array)
    with nogil:
        for i in range(a.height):
            ints(indptr)[i] = count
            for q in range(a.starts[i], a.starts[i + 1]):
                for r in range(b.starts[a.columns[q]], b.starts[a.columns[q] + 1]):
                    j = b.columns[r]
                    if seen[j] != i + 1 and not (is_lower and j > i):
                        seen[j], ints(indices)[count] = i + 1, j
                        count += 1
        ints(indptr)[a.height] = count
    return head(indices, count), indptr


cdef class Multiplier:
    """Left entry q is `left.data[q]` times the value `sources[q]`. Terms outside the result's pattern go."""

    cdef list held
    cdef Rows a, b, c
    cdef const Py_ssize_t* sources
    cdef Py_ssize_t needed

    def __init__(self, left, sources, right, result):
        cdef ndarray positions = as_ints(sources)
        self.held = [(left, positions, right, result)]
        self.a, self.b = rows_of(left, self.held), rows_of(right, self.held)
        self.c = rows_of(result, self.held)
        if self.a.width > self.b.height or self.c.height != self.a.height or self.c.width != self.b.width:
            raise ValueError(f"the shapes {left.shape}, {right.shape} and {result.shape} do not fit")
        check_length(positions, self.a.count)
        self.sources, self.needed = ints(positions), positions.max(initial=-1) + 1
        check_indices(positions, self.needed)

    def __reduce__(self):
        return Multiplier, self.held[0]

    def __call__(self, left_values, right_values):
        cdef ndarray first = as_floats(left_values), second = as_floats(right_values)
        cdef ndarray result = new_floats(self.c.count), sum_array = zero_floats(self.c.width)
        cdef const double* right = floats(second)
        cdef double* sums = floats(sum_array)
        cdef Rows a = self.a, b = self.b, c = self.c
        cdef Py_ssize_t i, q, r
        cdef double factor
        if length(first) < self.needed or length(second) < b.count:
            raise ValueError("the values do not fit the product")
        with nogil:
            for i in range(c.height):
                for q in range(c.starts[i], c.starts[i + 1]):
                    sums[c.columns[q]] = 0.0
                for q in range(a.starts[i], a.starts[i + 1]):
                    factor = a.values[q] * floats(first)[self.sources[q]]
                    for r in range(b.starts[a.columns[q]], b.starts[a.columns[q] + 1]):
                        sums[b.columns[r]] += factor * right[r]
                for q in range(c.starts[i], c.starts[i + 1]):
                    floats(result)[q] = sums[c.columns[q]]
        return result
