"""The multifrontal factorisation L D L' of a scaled matrix, and solves with it.

A front is a panel, which becomes part of L, and an update of later variables. In the branches of the tree
that is a small square, which the parent takes in. In the trunk it goes straight to the columns it is for.
Delayed columns are handed on separately, so an update has the same shape in every factorisation.
Each front remembers its pivots and where its entries go, and works these out again only after a change.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

import numpy as np

from ..numerics.clock import checkpoint

from .cost cimport front_bytes, front_cost, panel_bytes
from .crew cimport dismiss, finish, hire
from .layout cimport BRANCH, JOINT, LOOK_AHEAD, TRUNK, Layout, Shape, sums_size
from .pivots cimport UNTRIED, Column, Panel, Role, Thresholds, drop_idle_columns, eliminate
from .products cimport subtract_product
from .quads cimport dispatched, padded, prefetch
from .stints cimport Stint, is_interrupted
from .store cimport Store, aligned, reserve
from .substitution cimport Strip, Strips, backward, forward, pack
from .trunk cimport Trunk

cdef struct Front:
    Py_ssize_t columns, delayed  # where its columns are listed, and where the delayed ones wait
    int width, pivots, room
    bint is_mapped  # the places of its entries and of its children's rows are up to date
    bint inherits_anew  # a child delays other columns than last time

cdef enum Ending:
    COMPLETE, UNFINISHED, OVER_BUDGET, OUT_OF_MEMORY, INTERRUPTED


@cython.final
cdef class Factors:
    """Delays may make the factors grow to `max_bytes`."""

    cdef readonly Layout layout
    cdef readonly int pivots, delayed, searched
    cdef readonly double cost
    cdef Front* fronts
    cdef Store panel, columns, waiting, strips, values, rows
    cdef Strips factor
    cdef Trunk trunk
    cdef Py_ssize_t columns_used, waiting_used
    # The trunk's sums lie ahead of L in `values`, and L takes their place as they are used up.
    cdef Py_ssize_t sums_start, sums_used
    cdef int threads, base
    cdef double max_bytes
    cdef int[::1] row_places, entry_places, place_of, names
    cdef const int[::1] entry_rows, entry_columns
    cdef double[::1] updates, inverse, coupling, x, y
    cdef Ending ending
    cdef Stint stint
    cdef object interruption

    def __init__(self, pattern, Layout layout, int threads=1, double max_bytes=INFINITY):
        cdef int size = layout.size
        if pattern.fingerprint != layout.fingerprint:
            raise ValueError("the layout does not belong to the pattern")
        self.entry_rows, self.entry_columns, self.base = pattern.rows, pattern.columns, pattern.base
        self.layout, self.trunk, self.threads = layout, Trunk(layout), threads
        self.fronts, self.max_bytes = <Front*>calloc(layout.count, sizeof(Front)), max_bytes
        # Zeros are not stored, so L is smaller than foreseen.
        self.sums_start = max(0, 2 * layout.strip_rows - layout.sums_room)
        self.sums_used = layout.sums_room
        # Room that stays untouched costs nothing, whereas growing may take a copy.
        cdef Py_ssize_t room = 4 * layout.strip_rows + layout.sums_room
        if not (
            self.fronts
            and reserve(&self.values, room * sizeof(double))
            and reserve(&self.panel, 2 * layout.panel_room * sizeof(double) + 256)
            and self.reserve_factor(size // 4 + layout.count, layout.strip_rows)
            and reserve(&self.columns, size * sizeof(Column))
        ):
            raise MemoryError
        self.row_places = np.empty(layout.below.shape[0], np.intc)
        self.place_of, self.names = np.empty((2, size + 8), np.intc)
        self.entry_places = np.empty(layout.sources.shape[0], np.intc)
        self.updates = np.empty(layout.update_room + 1)
        self.inverse, self.coupling, self.x, self.y = np.zeros((4, size + 4))
        self.forget_pivots()

    def __dealloc__(self):
        free(self.fronts)
        free(self.panel.data)
        free(self.columns.data)
        free(self.waiting.data)
        free(self.strips.data)
        free(self.values.data)
        free(self.rows.data)

    @property
    def stored(self):
        """The number of entries that a solve reads."""
        return 4 * self.factor.row_count + 6 * self.factor.count

    @property
    def bytes(self):
        """All that it has allocated, but for the room after L that it has not touched."""
        stores = self.panel.room + self.columns.room + self.waiting.room
        stores += self.trunk.operands[0].room + self.trunk.operands[1].room
        doubles = max(4 * self.factor.row_count, self.sums_start + self.layout.sums_room)
        factor = self.strips.room + 8 * doubles + self.rows.room
        arrays = self.row_places.nbytes + self.entry_places.nbytes + self.updates.nbytes
        return stores + factor + arrays + 40 * self.layout.size + sizeof(Front) * self.layout.count

    def forget_pivots(self):
        """The next factorisation starts from the pivots that the analysis foresaw."""
        cdef Shape* shape
        cdef int f, i
        for f in range(self.layout.count):
            shape = self.layout.shapes + f
            self.fronts[f] = Front(shape.first, 0, shape.width, shape.width, shape.width, False, False)
        for i in range(self.layout.size):
            (<Column*>self.columns.data)[i] = Column(i, <Role>self.layout.roles[i], 0)
        self.columns_used, self.ending = self.layout.size, UNFINISHED

    def factorise(
        self, const double[::1] entries, double replayed, double preferred, double least, double budget
    ):
        """The thresholds are those of `pivots.pxd`. Returns False if the work would exceed the budget."""
        cdef Thresholds thresholds = Thresholds(replayed, preferred, least)
        if entries.shape[0] != self.entry_rows.shape[0]:
            raise ValueError("the values do not belong to the analysed pattern")
        self.stint = Stint(1e8, False, must_end, <void*>self)
        hire(&self.trunk.crew, self.threads)
        with nogil:
            self.begin()
            factorise_fronts(self, &entries[0], &thresholds, budget)
            dismiss(&self.trunk.crew)
        if self.ending == COMPLETE:
            return True
        ending, interruption, self.interruption = self.ending, self.interruption, None
        self.forget_pivots()
        if ending == OVER_BUDGET:
            return False
        if ending == INTERRUPTED:
            raise interruption
        raise MemoryError("the factors of the KKT matrix do not fit into memory")

    def inertia(self, double floor):
        """How many eigenvalues of D are negative, are zero, and count as zero for being under `floor`."""
        cdef int negative = 0, zero = self.layout.size - self.pivots, faint = 0, i = 0
        cdef double a, b, d, determinant, larger
        while i < self.pivots:
            a, b, d = self.inverse[i], self.coupling[i], self.inverse[i + 1]
            if b == 0:
                zero += a == 0
                faint += fabs(a) * floor > 1
                negative += a < 0 and -a * floor <= 1
                i += 1
                continue
            determinant, larger = a * d - b * b, max(fabs(a), fabs(b), fabs(d))
            if larger * floor <= 1:
                negative += 1 if determinant < 0 else 2 * (a < 0)
            elif fabs(determinant) * floor <= larger:
                faint += 1
                negative += determinant * (a + d) < 0
            else:
                faint += 2
            i += 2
        return negative, zero + faint, faint

    def solve(self, double[::1] vector, const double[::1] scale=None):
        """In place; with the entries' `scale`, for the unscaled matrix. Zero pivots contribute nothing."""
        if self.ending != COMPLETE or vector.shape[0] != self.layout.size:
            raise ValueError("a solve needs a complete factorisation, and a vector of its size")
        if scale is not None and scale.shape[0] != self.layout.size:
            raise ValueError("the scale does not belong to the analysed pattern")
        with nogil:
            substitute(self, &vector[0], <const double*>NULL if scale is None else &scale[0])

    cdef inline Column* columns_of(self, int f) noexcept nogil:
        return <Column*>self.columns.data + self.fronts[f].columns

    cdef void begin(self) noexcept nogil:
        self.pivots = self.delayed = self.searched = 0
        self.cost = self.waiting_used = self.sums_used = self.factor.count = self.factor.row_count = 0
        self.trunk.begin(<double*>self.values.data + self.sums_start)

    cdef inline bint move_sums(self, Py_ssize_t least) noexcept nogil:
        """Further on by at least this much. The next factorisation finds them there."""
        cdef Py_ssize_t step = least + self.layout.strip_rows // 8, room = self.layout.sums_room
        finish(&self.trunk.crew)
        if not reserve(&self.values, (self.sums_start + step + room) * sizeof(double)):
            return False
        cdef double* unused = <double*>self.values.data + self.sums_start + self.sums_used
        memmove(unused + step, unused, (room - self.sums_used) * sizeof(double))
        self.sums_start += step
        return True

    cdef inline bint reserve_factor(self, Py_ssize_t strips, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t end = 4 * (self.factor.row_count + rows + 1)
        cdef Py_ssize_t overlap = end - self.sums_start - self.sums_used
        cdef bint has_room = (
            (overlap <= 0 or self.sums_used == self.layout.sums_room or self.move_sums(overlap))
            and reserve(&self.strips, (self.factor.count + strips) * sizeof(Strip))
            and reserve(&self.values, end * sizeof(double))
            and reserve(&self.rows, (self.factor.row_count + rows + 1) * sizeof(int))
        )
        self.factor.strips, self.factor.values = <Strip*>self.strips.data, <double*>self.values.data
        self.factor.rows = <int*>self.rows.data
        self.trunk.sums = self.factor.values + self.sums_start
        return has_room

    cdef inline bint keep_panel(self, int f, Panel* panel) noexcept nogil:
        """Its pivots go to L, and its other columns wait for the parent."""
        cdef Shape* shape = self.layout.shapes + f
        cdef Py_ssize_t strips = padded(panel.done) // 4, j
        cdef int* names = &self.names[0]
        cdef Py_ssize_t delayed = (panel.width - panel.done) * panel.stride
        if not (
            self.reserve_factor(strips, strips * (panel.stride - 2 * strips + 2))
            and reserve(&self.waiting, (self.waiting_used + delayed) * sizeof(double))
        ):
            return False
        for j in range(panel.width):
            names[j] = panel.columns[j].variable
        for j in range(0, shape.height, 8):
            memcpy(names + panel.width + j, &self.layout.below[shape.below + j], 8 * sizeof(int))
        for j in range(3):
            names[panel.width + shape.height + j] = self.layout.size
        pack(&self.factor, panel, names, self.layout.size)
        if shape.child >= 0:
            self.waiting_used = self.fronts[shape.child].delayed
        self.fronts[f].delayed = self.waiting_used
        if delayed:
            memcpy(
                <double*>self.waiting.data + self.waiting_used, panel.entries + panel.done * panel.stride,
                delayed * sizeof(double),
            )
            self.waiting_used += delayed
        return True

    cdef bint inherit(self, int f) noexcept nogil:
        """Its columns become its own and its children's delayed ones. Those that stay keep their order."""
        cdef Shape* shape = self.layout.shapes + f
        cdef Front* front = self.fronts + f
        cdef Column* old = self.columns_of(f)
        cdef Column* columns
        cdef int width = shape.width, child = shape.child, kept = 0, j, variable
        for j in range(front.width):
            self.place_of[old[j].variable] = -1 if old[j].variable < shape.first else 0
        while child >= 0:
            for j in range(self.fronts[child].pivots, self.fronts[child].width):
                self.place_of[self.columns_of(child)[j].variable] = 0
                width += 1
            child = self.layout.shapes[child].sibling
        if width > front.room:
            if not reserve(&self.columns, (self.columns_used + 2 * width) * sizeof(Column)):
                return False
            old = self.columns_of(f)
            front.columns, front.room = self.columns_used, 2 * width
            self.columns_used += front.room
        columns, child = self.columns_of(f), shape.child
        for j in range(front.width):
            if self.place_of[old[j].variable] == 0:
                self.place_of[old[j].variable], columns[kept] = 1, old[j]
                kept += 1
        while child >= 0:
            for j in range(self.fronts[child].pivots, self.fronts[child].width):
                variable = self.columns_of(child)[j].variable
                if self.place_of[variable] == 0:
                    columns[kept], kept = Column(variable, UNTRIED, 0), kept + 1
            child = self.layout.shapes[child].sibling
        front.width, front.is_mapped = width, False
        return True

    cdef void map_front(self, int f, Py_ssize_t stride) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + f
        cdef Column* columns = self.columns_of(f)
        cdef const int* below = &self.layout.below[0]
        cdef int* place_of = &self.place_of[0]
        cdef int width = self.fronts[f].width, child = shape.child, i, j, entry
        cdef Py_ssize_t q
        for j in range(width):
            place_of[columns[j].variable] = j
        for j in range(shape.height):
            place_of[below[shape.below + j]] = width + j
        for q in range(shape.first_entry, shape.end_entry):
            entry = self.layout.sources[q]
            i = place_of[self.layout.position[self.entry_rows[entry] - self.base]]
            j = place_of[self.layout.position[self.entry_columns[entry] - self.base]]
            self.entry_places[q] = max(i, j) + min(i, j) * stride
        while child >= 0:
            shape, columns = self.layout.shapes + child, self.columns_of(child)
            for q in range(shape.below, shape.below + shape.height):
                self.row_places[q] = place_of[below[q]]
            for j in range(self.fronts[child].pivots, self.fronts[child].width):
                columns[j].place = place_of[columns[j].variable]
            child = shape.sibling
        self.fronts[f].is_mapped = True

    cdef inline void assemble_panel(self, int f, Panel* panel, const double* values) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + f
        cdef const int* sources = &self.layout.sources[0]
        cdef const int* places = &self.entry_places[0]
        cdef int child = shape.child
        cdef Py_ssize_t q
        memset(panel.entries, 0, panel.stride * panel.width * sizeof(double))
        for q in range(shape.first_entry, shape.end_entry):
            prefetch(values + sources[q + LOOK_AHEAD])
            panel.entries[places[q]] = values[sources[q]]
        if shape.kind == TRUNK and child >= 0:
            self.take_sums(shape, panel)
        while child >= 0:
            self.add_to_panel(child, panel.entries, panel.stride)
            child = self.layout.shapes[child].sibling

    cdef inline void take_sums(self, Shape* shape, Panel* panel) noexcept nogil:
        cdef const double* source = self.trunk.sums + shape.update
        cdef int* places = &self.place_of[shape.first]
        cdef double* target
        cdef Py_ssize_t i, j
        for j in range(panel.width):
            self.place_of[panel.columns[j].variable] = j
        for j in range(shape.width):
            for i in range(j, shape.width):
                add_entry(panel.entries, panel.stride, places[i], places[j], source[i])
            source, target = source + shape.width, panel.entries + places[j] * panel.stride + panel.width
            for i in range(shape.height):
                target[i] += source[i]
            source += shape.height
        self.sums_used += sums_size(shape)

    cdef inline void add_to_panel(self, int child, double* target, Py_ssize_t stride) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + child
        cdef Front* front = self.fronts + child
        cdef const int* places = &self.row_places[shape.below]
        cdef const double* source
        cdef Column* columns = self.columns_of(child)
        cdef Py_ssize_t i, j
        if shape.kind == BRANCH:
            source = &self.updates[shape.update]
            for j in range(shape.shared):
                add_column(target, stride, places[j], source, places, j, shape)
                source += padded(shape.height)
        for j in range(front.pivots, front.width):
            source = <double*>self.waiting.data + front.delayed
            source += (j - front.pivots) * padded(front.width + shape.height)
            for i in range(j, front.width):
                add_entry(target, stride, columns[i].place, columns[j].place, source[i])
            add_column(target, stride, columns[j].place, source + front.width, places, 0, shape)

    cdef inline bint pass_update_on(self, Shape* shape, Panel* panel) noexcept nogil:
        if shape.kind == TRUNK:
            return self.trunk.add_product(panel, shape)
        self.form_update(shape, panel, drop_idle_columns(panel) if shape.height >= 24 else panel.done)
        if shape.kind == JOINT:
            self.trunk.add_update(&self.updates[shape.update], shape.height)
        return True

    cdef inline void form_update(self, Shape* shape, Panel* panel, Py_ssize_t depth) noexcept nogil:
        cdef double* update = &self.updates[shape.update]
        cdef Py_ssize_t stride = padded(shape.height), width = panel.width, height, i, j
        cdef int child = shape.child
        cdef const int* places
        cdef const double* source
        cdef const double* beside
        cdef double* target
        cdef double* next_target
        subtract_product(
            update, stride, shape.height, shape.height, panel.entries + width, panel.unscaled + width,
            panel.stride, depth, False,
        )
        while child >= 0:
            shape = self.layout.shapes + child
            places, j, height = &self.row_places[shape.below], shape.shared, shape.height
            while j < height:
                source = &self.updates[shape.update] + j * padded(height)
                target = update + (places[j] - width) * stride - width
                target[places[j]] += source[j]
                if j + 1 < height:
                    beside = source + padded(height)
                    next_target = update + (places[j + 1] - width) * stride - width
                    for i in range(j + 1, height):
                        target[places[i]] += source[i]
                        next_target[places[i]] += beside[i]
                j += 2
            child = shape.sibling

    cdef inline bint has_outgrown(self, int width, int height) noexcept nogil:
        cdef double front = front_bytes(width, height) + panel_bytes(width, height)
        return 36.0 * self.factor.row_count + self.waiting.room + front > self.max_bytes

    cdef inline Ending factorise_front(
        self, int f, const double* values, Thresholds* thresholds, double budget
    ) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + f
        cdef Front* front = self.fronts + f
        cdef bint was_delaying = front.pivots < front.width
        cdef Panel panel
        panel.settled = not front.inherits_anew
        if front.inherits_anew and not self.inherit(f):
            return OUT_OF_MEMORY
        cdef double cost = front_cost(front.width, shape.height)
        self.cost += cost
        if self.cost > budget:
            return OVER_BUDGET
        panel.width, panel.stride = front.width, padded(front.width + shape.height)
        # The products touch up to three columns and three rows more.
        cdef Py_ssize_t room = (panel.width + 4) * panel.stride
        if room > INT_MAX or (front.width > shape.width and self.has_outgrown(front.width, shape.height)):
            return OUT_OF_MEMORY
        if not reserve(&self.panel, 2 * room * sizeof(double) + 256):
            return OUT_OF_MEMORY
        if not front.is_mapped:
            self.map_front(f, panel.stride)
        front.inherits_anew = False
        panel.entries = aligned(self.panel.data)
        panel.unscaled = panel.entries + room
        panel.columns = self.columns_of(f)
        panel.inverse, panel.coupling = &self.inverse[self.pivots], &self.coupling[self.pivots]
        panel.stint, panel.done, panel.reordered = &self.stint, 0, False
        self.assemble_panel(f, &panel, values)
        eliminate(&panel, thresholds)
        if is_interrupted(&self.stint, cost):
            return INTERRUPTED
        if not (self.keep_panel(f, &panel) and self.pass_update_on(shape, &panel)):
            return OUT_OF_MEMORY
        front.pivots, front.is_mapped = panel.done, not panel.reordered
        if shape.parent >= 0 and not panel.settled and (was_delaying or front.pivots < front.width):
            self.fronts[shape.parent].inherits_anew = True
        self.pivots += panel.done
        self.delayed += front.width - front.pivots
        self.searched += not panel.settled
        return COMPLETE if f + 1 == self.layout.count else UNFINISHED


cdef inline void add_entry(
    double* panel, Py_ssize_t stride, Py_ssize_t i, Py_ssize_t j, double value
) noexcept nogil:
    panel[max(i, j) + min(i, j) * stride] += value


cdef inline void add_column(
    double* panel, Py_ssize_t stride, Py_ssize_t column, const double* source, const int* places,
    Py_ssize_t first, Shape* child,
) noexcept nogil:
    """Only the rows that the parent may eliminate can have changed their order."""
    cdef Py_ssize_t i
    for i in range(first, child.shared):
        add_entry(panel, stride, places[i], column, source[i])
    panel += column * stride
    for i in range(child.shared, child.height):
        panel[places[i]] += source[i]


cdef dispatched factorise_fronts(
    Factors factors, const double* values, Thresholds* thresholds, double budget
) noexcept nogil:
    cdef int f = 0
    factors.ending = UNFINISHED
    while factors.ending == UNFINISHED:
        factors.ending, f = factors.factorise_front(f, values, thresholds, budget), f + 1


cdef bint must_end(void* owner) noexcept with gil:
    try:
        checkpoint()
    except BaseException as error:
        (<Factors>owner).interruption = error
        return True
    return False


cdef dispatched substitute(Factors factors, double* vector, const double* scale) noexcept nogil:
    cdef double* x = &factors.x[0]
    cdef double* y = &factors.y[0]
    cdef const int* position = &factors.layout.position[0]
    cdef Py_ssize_t size = factors.layout.size, done, i
    cdef double carried = 0.0, value
    for i in range(size):
        x[position[i]] = vector[i] * scale[i] if scale else vector[i]
    x[size] = 0.0
    done = forward(&factors.factor, x, y)
    memset(y + done, 0, 4 * sizeof(double))
    for i in range(done):
        value = y[i]
        y[i] = factors.inverse[i] * value + factors.coupling[i] * y[i + 1] + carried
        carried = factors.coupling[i] * value
    backward(&factors.factor, y, done, x)
    for i in range(size):
        vector[i] = x[position[i]] * scale[i] if scale else x[position[i]]
