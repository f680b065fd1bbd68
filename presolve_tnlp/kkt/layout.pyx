"""Where everything of a factorisation goes if no pivot is delayed. It never changes, so threads share it."""

from libc.stdlib cimport free, malloc

import numpy as np

from .pivots cimport ENDS_PAIR, LEADS_PAIR, SINGLE
from .quads cimport padded


cdef class Layout:
    def __init__(self, pattern, tree):
        self.order, firsts, heights, parents = tree.fronts()
        self.size, self.entry_count = pattern.size, len(pattern.rows)
        self.count, self.cost = len(heights), tree.cost
        self.shapes = <Shape*>malloc(self.count * sizeof(Shape))
        self.entries = <Entry*>malloc(self.entry_count * sizeof(Entry))
        if not (self.shapes and self.entries):
            raise MemoryError
        self._shape(firsts, heights, parents)
        self._fill(pattern, tree.partners)

    def __dealloc__(self):
        free(self.shapes)
        free(self.entries)

    cdef _shape(self, const int[::1] firsts, const int[::1] heights, const int[::1] parents):
        """Updates lie on two stacks by the parity of their depth, so none has to move under its children."""
        cdef Py_ssize_t listed = 0
        cdef Py_ssize_t[2] tops = [0, 0], peaks = [0, 0]
        cdef unsigned char[::1] side = np.zeros(self.count, np.uint8)
        cdef Shape* shape
        cdef int f
        for f in range(self.count - 1, -1, -1):
            self.shapes[f] = Shape(
                first=firsts[f], width=firsts[f + 1] - firsts[f], height=heights[f], shared=0,
                parent=parents[f], child=-1, sibling=-1, first_entry=0, end_entry=0, below=0, update=0,
            )
            if parents[f] >= 0:
                self.shapes[f].sibling, self.shapes[parents[f]].child = self.shapes[parents[f]].child, f
                side[f] = 1 - side[parents[f]]
        for f in range(self.count):
            shape = self.shapes + f
            shape.below, shape.update = listed, tops[side[f]]
            listed += shape.height
            tops[side[f]] += padded(shape.height) * padded(shape.height)
            peaks[side[f]] = max(peaks[side[f]], tops[side[f]])
            if shape.child >= 0:
                tops[1 - side[f]] = self.shapes[shape.child].update
            self.strip_rows += padded(shape.width) // 4 * (shape.width // 2 + shape.height + 2)
            self.tallest = max(self.tallest, shape.width + shape.height)
        for f in range(self.count):
            self.shapes[f].update += side[f] * peaks[0]
        self.update_room = peaks[0] + peaks[1]
        self.below = np.empty(listed + 1, np.intc)

    cdef _fill(self, pattern, const int[::1] partner):
        cdef const int[::1] starts = pattern.starts, neighbours = pattern.neighbours, links = pattern.links
        cdef const int[::1] order = self.order
        cdef int[::1] position = np.empty(self.size, np.intc), front_of = np.empty(self.size, np.intc)
        cdef int[::1] listed = np.zeros(self.count, np.intc)
        cdef int f, i, j, q, lower, entries = 0
        cdef Shape* shape
        self.roles = np.empty(self.size, np.uint8)
        with nogil:
            for f in range(self.count):
                for i in range(self.shapes[f].first, self.shapes[f].first + self.shapes[f].width):
                    position[order[i]], front_of[i] = i, f
                    j = partner[order[i]]
                    self.roles[i] = SINGLE if j < 0 else LEADS_PAIR if j > order[i] else ENDS_PAIR
            for i in range(self.size):
                f = front_of[i]
                if i == self.shapes[f].first:
                    self.shapes[f].first_entry = entries
                self.entries[entries], entries = Entry(order[i], i, i), entries + 1
                for q in range(starts[order[i]], starts[order[i] + 1]):
                    j = position[neighbours[q]]
                    if j > i:
                        self.entries[entries], entries = Entry(links[q], j, i), entries + 1
                        continue
                    lower = front_of[j]
                    while lower != f:
                        shape = self.shapes + lower
                        if listed[lower] and self.below[shape.below + listed[lower] - 1] == i:
                            break
                        self.below[shape.below + listed[lower]] = i
                        listed[lower] += 1
                        shape.shared += shape.parent == f
                        lower = shape.parent
                self.shapes[f].end_entry = entries
