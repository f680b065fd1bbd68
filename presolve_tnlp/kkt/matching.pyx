"""The matching of rows to columns with the largest product (Duff and Koster), for pairs and for scaling."""

from libc.math cimport INFINITY, exp2, fabs, log2, rint

import numpy as np

from ..numerics.clock import checkpoint

from .heap cimport Heap, heap_clear, heap_pop, heap_set

# The searches may look at each entry this often on average; rows left after that stay unmatched.
cdef int EFFORT = 400
# How many they look at between two checkpoints.
cdef int STINT = 1 << 20


cdef class _Assignment:
    """Shortest augmenting paths. Costs are logarithms, and `cost - row_price - column_price` >= 0.

    They are rounded to quarters, because ties end the searches sooner.
    """

    cdef int[::1] starts, rows, row_of, column_of, via, reached
    cdef double[::1] cost, row_price, column_price, distance
    cdef int[:, ::1] heap_room
    cdef double[::1] heap_keys
    cdef Heap heap
    cdef Py_ssize_t effort

    def __init__(self, pattern, values):
        cdef const int[::1] starts = pattern.starts, neighbours = pattern.neighbours, links = pattern.links
        cdef const int[::1] diagonal = pattern.diagonal
        cdef const double[::1] entries = values.entries
        cdef int size = pattern.size, count = 0, j, q, entry
        self.starts, self.rows = np.zeros(size + 1, np.intc), np.empty(size + links.shape[0], np.intc)
        self.cost = np.empty(size + links.shape[0])
        self.row_of, self.column_of, self.via, self.reached = np.full((4, size), -1, np.intc)
        self.row_price, self.column_price, self.distance, self.heap_keys = np.full((4, size), INFINITY)
        self.heap_room = np.full((2, size), -1, np.intc)
        self.heap = Heap(0, &self.heap_room[0, 0], &self.heap_room[1, 0], &self.heap_keys[0])
        for j in range(size):
            for q in range(starts[j] - 1, starts[j + 1]):
                entry = diagonal[j] if q < starts[j] else links[q]
                if entry >= 0 and entries[entry] != 0:
                    self.rows[count] = j if q < starts[j] else neighbours[q]
                    self.cost[count] = -rint(4 * log2(fabs(entries[entry]))) / 4
                    count += 1
            self.starts[j + 1] = count
        self.effort = EFFORT * <Py_ssize_t>count

    cdef void start(self) noexcept nogil:
        """Take the entries that are largest in their row and their column."""
        cdef int size = self.via.shape[0], i, j, q
        for j in range(size):
            for q in range(self.starts[j], self.starts[j + 1]):
                i = self.rows[q]
                self.row_price[i] = min(self.row_price[i], self.cost[q])
        for j in range(size):
            if self.starts[j] == self.starts[j + 1]:
                self.row_price[j] = self.column_price[j] = 0.0
                continue
            self.column_price[j] = INFINITY
            for q in range(self.starts[j], self.starts[j + 1]):
                self.column_price[j] = min(self.column_price[j], self.cost[q] - self.row_price[self.rows[q]])
            for q in range(self.starts[j], self.starts[j + 1]):
                i = self.rows[q]
                if self.column_of[i] < 0 and self.cost[q] - self.row_price[i] <= self.column_price[j]:
                    self.row_of[j], self.column_of[i] = i, j
                    break

    cdef void augment(self, int root) noexcept nogil:
        cdef int j = root, end = -1, count = 0, i, q
        cdef double best = INFINITY, travelled = 0.0, length
        while True:
            self.effort -= self.starts[j + 1] - self.starts[j]
            for q in range(self.starts[j], self.starts[j + 1]):
                i = self.rows[q]
                length = travelled + max(0.0, self.cost[q] - self.row_price[i] - self.column_price[j])
                if length >= best or length >= self.distance[i]:
                    continue
                if self.distance[i] == INFINITY:
                    self.reached[count], count = i, count + 1
                self.distance[i], self.via[i] = length, j
                if self.column_of[i] < 0:
                    best, end = length, i
                else:
                    heap_set(&self.heap, i, length)
            if self.heap.size == 0:
                break
            i = heap_pop(&self.heap)
            if self.distance[i] >= best:
                break
            travelled, j = self.distance[i], self.column_of[i]
        heap_clear(&self.heap)
        for q in range(count):
            i = self.reached[q]
            if end >= 0 and self.distance[i] < best:
                self.row_price[i] -= best - self.distance[i]
                self.column_price[self.column_of[i]] += best - self.distance[i]
            self.distance[i] = INFINITY
        if end >= 0:
            self.column_price[root] += best
        while end >= 0:
            j = self.via[end]
            self.column_of[end] = j
            self.row_of[j], end = end, self.row_of[j]


def match_and_scale(pattern, values):
    """Each row's partner, or -1. Rescales so that matched entries are near 1 and none is much larger."""
    cdef _Assignment assignment = _Assignment(pattern, values)
    cdef double[::1] factors = np.empty(pattern.size)
    cdef int size = pattern.size, i, j, root
    cdef double exponent
    cdef Py_ssize_t pause = assignment.effort - STINT
    partners = np.full(size, -1, np.intc)
    cdef int[::1] partner = partners
    cdef unsigned char[::1] is_placed = np.zeros(size, np.uint8)
    with nogil:
        assignment.start()
        for j in range(size):
            if assignment.row_of[j] < 0 and assignment.effort > 0:
                assignment.augment(j)
            if assignment.effort < pause:
                pause = assignment.effort - STINT
                with gil:
                    checkpoint()
        for i in range(size):
            exponent = rint((assignment.row_price[i] + assignment.column_price[i]) / 2)
            factors[i] = exp2(min(max(exponent, -1000), 1000))
        # The matching is a set of cycles and paths, which are cut into consecutive pairs.
        for root in range(size):
            i = root
            while i >= 0 and not is_placed[i]:
                is_placed[i], j = True, assignment.row_of[i]
                if j < 0 or is_placed[j]:
                    break
                is_placed[j], partner[i], partner[j] = True, j, i
                i = assignment.row_of[j]
    values.rescale(factors)
    return partners
