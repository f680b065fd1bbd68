"""Where everything of a factorisation goes if no pivot is delayed. It never changes, so threads share it."""

from libc.stdlib cimport free, malloc

import numpy as np

from .pivots cimport ENDS_PAIR, LEADS_PAIR, SINGLE
from .quads cimport padded
from .store cimport reserve

# The updates of a branch take at most this many doubles at a time, so they stay in the cache.
cdef Py_ssize_t BRANCH_ROOM = 1 << 16


cdef class Layout:
    def __init__(self, pattern, tree):
        self.order, firsts, heights, parents = tree.fronts()
        self.size, self.fingerprint = pattern.size, pattern.fingerprint
        self.count, self.cost = len(heights), tree.cost
        self.shapes = <Shape*>malloc(self.count * sizeof(Shape))
        if not self.shapes:
            raise MemoryError
        cdef const int[::1] front_of = np.arange(self.count, dtype=np.intc).repeat(np.diff(firsts))
        cdef int f
        self._link(firsts, heights, parents)
        self._fill(pattern, tree.partners, front_of)
        self._find_trunk()
        self._place_updates()
        for f in range(self.count):
            if self.shapes[f].kind != BRANCH:
                self._cut_update(self.shapes + f, front_of)

    def __dealloc__(self):
        free(self.shapes)
        free(self.pieces.data)
        free(self.places.data)

    cdef _link(self, const int[::1] firsts, const int[::1] heights, const int[::1] parents):
        cdef Py_ssize_t listed = np.sum(heights, dtype=np.intp)
        cdef int f
        self.below = np.empty(listed + 8, np.intc)  # read in eights
        for f in range(self.count - 1, -1, -1):
            listed -= heights[f]
            self.shapes[f] = Shape(
                first=firsts[f], width=firsts[f + 1] - firsts[f], height=0, shared=0, parent=parents[f],
                child=-1, sibling=-1, first_entry=0, end_entry=0, kind=BRANCH, below=listed, update=0,
            )
            if parents[f] >= 0:
                self.shapes[f].sibling, self.shapes[parents[f]].child = self.shapes[parents[f]].child, f

    cdef _fill(self, pattern, const int[::1] partner, const int[::1] front_of):
        cdef const int[::1] starts = pattern.starts, neighbours = pattern.neighbours, links = pattern.links
        cdef const int[::1] order = self.order, diagonal = pattern.diagonal
        cdef int f, i, j, q, lower, entries = 0
        cdef Shape* shape
        self.position = np.empty(self.size, np.intc)
        self.sources = np.zeros(pattern.entry_count + LOOK_AHEAD, np.intc)
        self.roles = np.empty(self.size, np.uint8)
        with nogil:
            for i in range(self.size):
                self.position[order[i]], j = i, partner[order[i]]
                self.roles[i] = SINGLE if j < 0 else LEADS_PAIR if j > order[i] else ENDS_PAIR
            for i in range(self.size):
                f = front_of[i]
                if i == self.shapes[f].first:
                    self.shapes[f].first_entry = entries
                if diagonal[order[i]] >= 0:
                    self.sources[entries], entries = diagonal[order[i]], entries + 1
                for q in range(starts[order[i]], starts[order[i] + 1]):
                    j = self.position[neighbours[q]]
                    if j > i:
                        self.sources[entries], entries = links[q], entries + 1
                        continue
                    lower = front_of[j]
                    while lower != f:
                        shape = self.shapes + lower
                        if shape.height and self.below[shape.below + shape.height - 1] == i:
                            break
                        self.below[shape.below + shape.height] = i
                        shape.height += 1
                        shape.shared += shape.parent == f
                        lower = shape.parent
                self.shapes[f].end_entry = entries

    cdef _find_trunk(self):
        """The trunk has the fronts whose subtrees need too much room for updates, and so their ancestors."""
        cdef Py_ssize_t[::1] peak = np.zeros(self.count, np.intp), waiting = np.zeros(self.count, np.intp)
        cdef Shape* shape
        cdef int f
        for f in range(self.count):
            shape = self.shapes + f
            peak[f] = max(peak[f], waiting[f] + _update_size(shape))
            if shape.parent >= 0:
                peak[shape.parent] = max(peak[shape.parent], waiting[shape.parent] + peak[f])
                waiting[shape.parent] += min(_update_size(shape), BRANCH_ROOM)
        for f in range(self.count):
            shape = self.shapes + f
            if peak[f] > BRANCH_ROOM:
                shape.kind = TRUNK
            elif shape.parent >= 0 and peak[shape.parent] > BRANCH_ROOM:
                shape.kind = JOINT

    cdef _place_updates(self):
        """Updates lie on two stacks by the parity of their depth, so none has to move under its children."""
        cdef Py_ssize_t[2] tops = [0, 0], peaks = [0, 0]
        cdef unsigned char[::1] side = np.zeros(self.count, np.uint8)
        cdef Py_ssize_t rows
        cdef Shape* shape
        cdef int f
        for f in range(self.count - 1, -1, -1):
            if self.shapes[f].kind == BRANCH and self.shapes[f].parent >= 0:
                side[f] = 1 - side[self.shapes[f].parent]
        for f in range(self.count):
            shape = self.shapes + f
            rows = shape.width + shape.height
            self.strip_rows += padded(shape.width) // 4 * (shape.width // 2 + shape.height + 2)
            self.tallest = max(self.tallest, rows)
            self.panel_room = max(self.panel_room, (shape.width + 4) * padded(rows))
            if shape.kind == TRUNK:
                shape.update = self.sums_room
                self.sums_room += sums_size(shape)
                continue
            shape.update = tops[side[f]]
            peaks[side[f]] = max(peaks[side[f]], shape.update + _update_size(shape))
            if shape.kind == BRANCH:
                tops[side[f]] += _update_size(shape)
            if shape.child >= 0:
                tops[1 - side[f]] = self.shapes[shape.child].update
        for f in range(self.count):
            self.shapes[f].update += side[f] * peaks[0]
        self.update_room = peaks[0] + peaks[1]

    cdef int _cut_update(self, Shape* shape, const int[::1] front_of) except -1:
        """Along a chain of fronts the places only shift, so the pieces share one list of them."""
        cdef const int* rows = &self.below[shape.below]
        cdef Piece piece = Piece(0, 0, 0, 0, 0)
        cdef Shape* target
        cdef int* places
        cdef int i, shift
        cdef bint is_shifted
        while piece.end < shape.height:
            if not (
                reserve(&self.pieces, (self.piece_count + 1) * sizeof(Piece))
                and reserve(&self.places, (self.place_count + shape.height) * sizeof(int))
            ):
                raise MemoryError
            piece.begin, piece.target = piece.end, front_of[rows[piece.end]]
            target = self.shapes + piece.target
            places = <int*>self.places.data + self.place_count - piece.begin
            while piece.end < shape.height and rows[piece.end] < target.first + target.width:
                places[piece.end] = rows[piece.end] - target.first
                piece.end += 1
            _find_rows(rows + piece.end, shape.height - piece.end, target, &self.below[0], places + piece.end)
            is_shifted = piece.begin > 0
            if is_shifted:
                shift = (<int*>self.places.data)[piece.places + piece.begin] - places[piece.begin]
                for i in range(piece.begin, shape.height):
                    is_shifted &= (<int*>self.places.data)[piece.places + i] - places[i] == shift
            if is_shifted:
                piece.shift = shift
            else:
                piece.places, piece.shift = self.place_count - piece.begin, 0
                self.place_count += shape.height - piece.begin
            (<Piece*>self.pieces.data)[self.piece_count] = piece
            self.piece_count += 1


cdef inline Py_ssize_t _update_size(Shape* shape) noexcept nogil:
    return padded(shape.height) * padded(shape.height)


cdef void _find_rows(const int* rows, int count, Shape* target, const int* below, int* places) noexcept nogil:
    """Both lists ascend, so a row lies no further on than the difference of the names."""
    cdef int low = 0, high, middle, i
    below += target.below
    for i in range(count):
        high = min(target.height - count + i, low + rows[i] - below[low])
        while low < high:
            middle = (low + high) // 2
            if below[middle] < rows[i]:
                low = middle + 1
            else:
                high = middle
        places[i], low = target.width + low, low + 1
