"""The multifrontal factorisation L D L' of a scaled matrix, and solves with it.

A front is a panel, which becomes part of L, and a square update of later variables, which its parent
takes in. Delayed columns are handed on separately, so an update has the same shape in every factorisation.
Each front remembers its pivots and where its entries go, and works these out again only after a change.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

import numpy as np

from .cost cimport front_cost
from .layout cimport Entry, Layout, Shape
from .pivots cimport UNTRIED, Column, Panel, Role, Thresholds, eliminate
from .products cimport BLAS_ROWS, Gemm, subtract_product
from .quads cimport dispatched, padded
from .store cimport Store, reserve
from .substitution cimport Strip, Strips, backward, forward, pack

LARGE_FRONT = BLAS_ROWS

cdef struct Front:
    Py_ssize_t columns, delayed  # where its columns are listed, and where the delayed ones wait
    int width, pivots, room
    bint is_mapped  # the places of its entries and of its children's rows are up to date
    bint inherits_anew  # a child delays other columns than last time

cdef enum Ending:
    COMPLETE, OVER_BUDGET, OUT_OF_MEMORY


@cython.final
cdef class Factors:
    """`gemm` is the address of BLAS's dgemm, or 0."""

    cdef readonly Layout layout
    cdef readonly int pivots, delayed, searched
    cdef readonly double cost
    cdef Front* fronts
    cdef Store panel, columns, waiting, strips, values, rows
    cdef Strips factor
    cdef Py_ssize_t columns_used, waiting_used
    cdef int[::1] row_places, entry_places, place_of, names
    cdef const int[::1] order
    cdef double[::1] updates, inverse, coupling, scale, x, y
    cdef Gemm gemm
    cdef Ending ending

    def __init__(self, Layout layout, size_t gemm=0):
        cdef int size = layout.size
        self.layout, self.order, self.gemm = layout, layout.order, <Gemm>gemm
        self.fronts = <Front*>calloc(layout.count, sizeof(Front))
        if not (
            self.fronts
            and self.reserve_factor(size // 4 + layout.count, layout.strip_rows)
            and reserve(&self.columns, size * sizeof(Column))
        ):
            raise MemoryError
        self.row_places = np.empty(layout.below.shape[0], np.intc)
        self.place_of, self.names = np.empty((2, size), np.intc)
        self.entry_places = np.empty(layout.entry_count, np.intc)
        self.updates = np.empty(layout.update_room + 1)
        self.inverse, self.coupling, self.scale, self.x, self.y = np.zeros((5, size + 4))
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

    def forget_pivots(self):
        """The next factorisation starts from the pivots that the analysis foresaw."""
        cdef Shape* shape
        cdef int f, i
        for f in range(self.layout.count):
            shape = self.layout.shapes + f
            self.fronts[f] = Front(shape.first, 0, shape.width, shape.width, shape.width, False, False)
        for i in range(self.layout.size):
            (<Column*>self.columns.data)[i] = Column(i, <Role>self.layout.roles[i], 0)
        self.columns_used, self.ending = self.layout.size, OVER_BUDGET

    def factorise(
        self, const double[::1] entries, const double[::1] scale, double replayed, double preferred,
        double least, double budget,
    ):
        """The thresholds are those of `pivots.pxd`. Returns False if the work would exceed the budget."""
        cdef Thresholds thresholds = Thresholds(replayed, preferred, least)
        cdef int i
        if entries.shape[0] != self.layout.entry_count or scale.shape[0] != self.layout.size:
            raise ValueError("the values do not belong to the analysed pattern")
        with nogil:
            for i in range(self.layout.size):
                self.scale[i] = scale[self.order[i]]
            factorise_fronts(self, &entries[0], &thresholds, budget)
        if self.ending == COMPLETE:
            return True
        is_out_of_memory = self.ending == OUT_OF_MEMORY
        self.forget_pivots()
        if is_out_of_memory:
            raise MemoryError("the factors of the KKT matrix do not fit into memory")
        return False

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

    def solve(self, double[::1] vector):
        """In place. Zero pivots contribute nothing."""
        if self.ending != COMPLETE or vector.shape[0] != self.layout.size:
            raise ValueError("a solve needs a complete factorisation, and a vector of its size")
        with nogil:
            substitute(self, &vector[0])

    cdef inline Column* columns_of(self, int f) noexcept nogil:
        return <Column*>self.columns.data + self.fronts[f].columns

    cdef inline bint reserve_factor(self, Py_ssize_t strips, Py_ssize_t rows) noexcept nogil:
        cdef bint has_room = (
            reserve(&self.strips, (self.factor.count + strips) * sizeof(Strip))
            and reserve(&self.values, (self.factor.row_count + rows + 1) * 4 * sizeof(double))
            and reserve(&self.rows, (self.factor.row_count + rows + 1) * sizeof(int))
        )
        self.factor.strips, self.factor.values = <Strip*>self.strips.data, <double*>self.values.data
        self.factor.rows = <int*>self.rows.data
        return has_room

    cdef inline bint keep_panel(self, int f, Panel* panel) noexcept nogil:
        """Its pivots go to L, and its other columns wait for the parent."""
        cdef Shape* shape = self.layout.shapes + f
        cdef Py_ssize_t strips = padded(panel.done) // 4, rows = panel.width + shape.height, j
        cdef Py_ssize_t delayed = (panel.width - panel.done) * panel.stride
        if not (
            self.reserve_factor(strips, strips * (rows - 2 * strips + 2))
            and reserve(&self.waiting, (self.waiting_used + delayed) * sizeof(double))
        ):
            return False
        for j in range(panel.width):
            self.names[j] = panel.columns[j].variable
        for j in range(shape.height):
            self.names[panel.width + j] = self.layout.below[shape.below + j]
        pack(&self.factor, panel, &self.names[0], rows, self.layout.size)
        if delayed:
            self.fronts[f].delayed = self.waiting_used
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
        cdef int width = self.fronts[f].width, child = shape.child, i, j
        cdef Py_ssize_t q
        for j in range(width):
            place_of[columns[j].variable] = j
        for j in range(shape.height):
            place_of[below[shape.below + j]] = width + j
        for q in range(shape.first_entry, shape.end_entry):
            i, j = place_of[self.layout.entries[q].row], place_of[self.layout.entries[q].column]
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
        cdef const double* scale = &self.scale[0]
        cdef Entry* entry
        cdef double value
        cdef int child = shape.child
        cdef Py_ssize_t q
        memset(panel.entries, 0, panel.stride * panel.width * sizeof(double))
        for q in range(shape.first_entry, shape.end_entry):
            entry = self.layout.entries + q
            value = values[entry.source] * scale[entry.row] * scale[entry.column]
            panel.entries[self.entry_places[q]] = value
        while child >= 0:
            self.add_to_panel(child, panel.entries, panel.stride)
            child = self.layout.shapes[child].sibling

    cdef inline void add_to_panel(self, int child, double* target, Py_ssize_t stride) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + child
        cdef Front* front = self.fronts + child
        cdef const int* places = &self.row_places[shape.below]
        cdef const double* source = &self.updates[shape.update]
        cdef Column* columns = self.columns_of(child)
        cdef Py_ssize_t i, j
        for j in range(shape.shared):
            add_column(target, stride, places[j], source, places, j, shape)
            source += padded(shape.height)
        for j in range(front.pivots, front.width):
            source = <double*>self.waiting.data + front.delayed
            source += (j - front.pivots) * padded(front.width + shape.height)
            for i in range(j, front.width):
                add_entry(target, stride, columns[i].place, columns[j].place, source[i])
            add_column(target, stride, columns[j].place, source + front.width, places, 0, shape)

    cdef inline void form_update(self, int f, Panel* panel) noexcept nogil:
        cdef Shape* shape = self.layout.shapes + f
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
            panel.stride, panel.done, False, self.gemm,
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
        self.cost += front_cost(front.width, shape.height)
        if self.cost > budget:
            return OVER_BUDGET
        panel.width, panel.stride = front.width, padded(front.width + shape.height)
        # The products touch up to three columns and three rows more.
        cdef Py_ssize_t room = (panel.width + 4) * panel.stride
        if room > INT_MAX or not reserve(&self.panel, 2 * room * sizeof(double) + 64):
            return OUT_OF_MEMORY
        if not front.is_mapped:
            self.map_front(f, panel.stride)
        front.inherits_anew = False
        panel.entries = <double*>((<size_t>self.panel.data + 63) & ~<size_t>63)
        panel.unscaled = panel.entries + room
        panel.columns = self.columns_of(f)
        panel.inverse, panel.coupling = &self.inverse[self.pivots], &self.coupling[self.pivots]
        panel.done = panel.reordered = 0
        self.assemble_panel(f, &panel, values)
        eliminate(&panel, thresholds, self.gemm)
        self.form_update(f, &panel)
        if not self.keep_panel(f, &panel):
            return OUT_OF_MEMORY
        front.pivots, front.is_mapped = panel.done, not panel.reordered
        if shape.parent >= 0 and not panel.settled and (was_delaying or front.pivots < front.width):
            self.fronts[shape.parent].inherits_anew = True
        self.pivots += panel.done
        self.delayed += front.width - front.pivots
        self.searched += not panel.settled
        return COMPLETE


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
    cdef int f
    factors.pivots = factors.delayed = factors.searched = 0
    factors.cost = factors.waiting_used = factors.factor.count = factors.factor.row_count = 0
    for f in range(factors.layout.count):
        factors.ending = factors.factorise_front(f, values, thresholds, budget)
        if factors.ending != COMPLETE:
            break


cdef dispatched substitute(Factors factors, double* vector) noexcept nogil:
    cdef double* x = &factors.x[0]
    cdef double* y = &factors.y[0]
    cdef Py_ssize_t size = factors.layout.size, done, i
    cdef double carried = 0.0, value
    for i in range(size):
        x[i] = vector[factors.order[i]] * factors.scale[i]
    x[size] = 0.0
    done = forward(&factors.factor, x, y)
    memset(y + done, 0, 4 * sizeof(double))
    for i in range(done):
        value = y[i]
        y[i] = factors.inverse[i] * value + factors.coupling[i] * y[i + 1] + carried
        carried = factors.coupling[i] * value
    backward(&factors.factor, y, done, x)
    for i in range(size):
        vector[factors.order[i]] = x[i] * factors.scale[i]
