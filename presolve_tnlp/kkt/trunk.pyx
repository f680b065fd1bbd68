"""The sums of the trunk: for each of its fronts, what its descendants have added to its own columns so far.

They are in the order of the analysis, whatever the pivots are, so updates can be added as they come.
Each entry gets its terms in that order, however many threads there are.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .crew cimport finish, start
from .pivots cimport is_idle
from .products cimport TALL, Operands, lanes, subtract_tile, uses_octets
from .quads cimport add, dispatched, less_scaled, load, octet, padded, prefetch, quad, store, wide
from .store cimport aligned, reserve

cdef enum:
    LINE = 8  # doubles in a line of the cache
    PART = 4 * TALL  # columns that one thread takes at a time
    ZEROS = 1 << 18  # and doubles that it clears

# Waking a thread takes about as long as this many multiplications.
cdef double WAKING = 1e6


@cython.final
cdef class Trunk:
    def __init__(self, Layout layout):
        self.layout = layout
        if not reserve(&self.targets, layout.tallest * sizeof(Target)):
            raise MemoryError

    def __dealloc__(self):
        free(self.operands[0].data)
        free(self.operands[1].data)
        free(self.targets.data)

    cdef void begin(self, double* sums) noexcept nogil:
        self.sums, self.piece = sums, <Piece*>self.layout.pieces.data
        self.zeros = Span(sums, self.layout.sums_room)
        start(&self.crew, clear_part, &self.zeros, 0, (self.zeros.size + ZEROS - 1) // ZEROS, self.crew.size)

    cdef void aim(self, int height) noexcept nogil:
        """At the places of the next update, once the crew has finished."""
        cdef Target* targets = <Target*>self.targets.data
        cdef const int* places
        cdef Shape* shape
        cdef Py_ssize_t j = 0, stride
        finish(&self.crew)
        while j < height:
            shape = self.layout.shapes + self.piece.target
            places, stride = <int*>self.layout.places.data + self.piece.places, shape.width + shape.height
            while j < self.piece.end:
                targets[j].column = self.sums + shape.update + (places[j] - self.piece.shift) * stride
                targets[j].column -= self.piece.shift
                targets[j].places, j = places, j + 1
            self.piece += 1

    cdef void add_update(self, const double* update, int height) noexcept nogil:
        self.aim(height)
        add_triangle(<Target*>self.targets.data, update, height)

    cdef bint add_product(self, Panel* panel, Shape* shape) noexcept nogil:
        """The parent's columns are complete on return, and the crew goes on with the rest. Needs memory."""
        cdef Store* operands = &self.operands[self.turn]
        cdef Py_ssize_t height = shape.height, room = (height + TALL) * panel.done, parts, helpers
        cdef Product product
        if not reserve(operands, 2 * (room + LINE) * sizeof(double) + 64):
            return False
        product.left, product.targets = aligned(operands.data), <Target*>self.targets.data
        product.right, product.height = aligned(product.left + room), height
        product.lead = (shape.shared + LINE - 1) // LINE * LINE
        copy_operands(&product, panel)
        self.aim(height)
        self.product, parts = product, 1 + (height - product.lead + PART - 1) // PART
        helpers = <Py_ssize_t>min(parts - 1.0, 0.5 * (height - product.lead) ** 2 * product.depth / WAKING)
        start(&self.crew, add_part, &self.product, 1, parts, helpers)
        add_part(&self.product, 0)
        if self.crew.busy:
            self.turn = 1 - self.turn
        else:
            finish(&self.crew)
        return True


cdef void clear_part(void* subject, int part) noexcept nogil:
    cdef Span* span = <Span*>subject
    cdef Py_ssize_t begin = <Py_ssize_t>part * ZEROS
    memset(span.values + begin, 0, min(ZEROS, span.size - begin) * sizeof(double))


cdef inline void add_rows(
    Target* target, const double* source, Py_ssize_t begin, Py_ssize_t end
) noexcept nogil:
    cdef const int* places = target.places
    cdef double* column = target.column
    cdef Py_ssize_t i = begin, k
    while i + 4 <= end:
        if places[i + 3] == places[i] + 3:
            store(column + places[i], add(load(column + places[i]), load(source + i)))
        else:
            for k in range(4):
                column[places[i + k]] += source[i + k]
        i += 4
    for k in range(i, end):
        column[places[k]] += source[k]


cdef dispatched add_triangle(Target* targets, const double* update, Py_ssize_t height) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(height):
        add_rows(targets + j, update + j * padded(height), j, height)


cdef dispatched copy_operands(Product* product, Panel* panel) noexcept nogil:
    """The last block takes in rows past the end of a column, whose products are never used."""
    cdef Py_ssize_t height = product.height, depth = 0, k = 0, i, j, top
    for j in range(panel.done):
        depth += not is_idle(panel, j)
    for j in range(panel.done):
        if depth < panel.done and is_idle(panel, j):
            continue
        top = j * panel.stride + panel.width
        for i in range((height + TALL - 1) // TALL):
            memcpy(product.left + (i * depth + k) * TALL, panel.entries + top + i * TALL, 8 * TALL)
        for i in range((height + LINE - 1) // LINE):
            memcpy(product.right + (i * depth + k) * LINE, panel.unscaled + top + i * LINE, 8 * LINE)
        k += 1
    product.depth = depth


cdef void add_part(void* subject, int part) noexcept nogil:
    cdef Product* product = <Product*>subject
    cdef Py_ssize_t begin = product.lead + (part - 1) * PART if part else 0
    cdef Py_ssize_t end = min(product.height, product.lead + part * PART)
    if uses_octets():
        in_octets(product[0], begin, end)
    else:
        in_quads(product[0], begin, end)


cdef wide in_octets(Product product, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    cdef octet tile[12]
    add_columns(&tile[0], &product, begin, end)


cdef dispatched in_quads(Product product, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    cdef quad tile[12]
    add_columns(&tile[0], &product, begin, end)


cdef inline void add_columns(lanes* tile, Product* product, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    """A few rows of L stay in the nearest cache while they meet all of these columns."""
    cdef Py_ssize_t step = sizeof(lanes) // sizeof(double), rows = 3 * step, depth = product.depth
    cdef Py_ssize_t i = begin - begin % rows, j, k, last
    cdef Operands operands = Operands(NULL, NULL, TALL, LINE, depth)
    cdef Target* target
    while i < product.height:
        operands.left, last = product.left + (i - i % TALL) * depth + i % TALL, min(i + rows, product.height)
        for j in range(begin, min(end, last), 4):
            operands.right = product.right + (j & ~(LINE - 1)) * depth + (j & (LINE - 1))
            if j + 3 <= i:
                for k in range(4):
                    target = product.targets + j + k
                    prefetch(target.column + target.places[i])
                    prefetch(target.column + target.places[(2 * i + last) // 3])
                    prefetch(target.column + target.places[(i + 2 * last - 1) // 3])
                    prefetch(target.column + target.places[last - 1])
            subtract_tile(tile, rows, &operands, 0, 0, 3, False)
            for k in range(min(4, last - j)):
                add_to_column(product.targets + j + k, tile + 3 * k, i, max(i, j + k), last)
        i += rows


cdef inline void add_to_column(
    Target* target, lanes* source, Py_ssize_t top, Py_ssize_t begin, Py_ssize_t end
) noexcept nogil:
    """`source` has three vectors of rows from `top` on."""
    cdef Py_ssize_t rows = 3 * sizeof(lanes) // sizeof(double), k
    if end - begin == rows and target.places[end - 1] - target.places[begin] == rows - 1:
        for k in range(3):
            less_scaled(<lanes*>(target.column + target.places[begin]) + k, source + k, -1.0)
    else:
        add_rows(target, <double*>source - top, begin, end)
