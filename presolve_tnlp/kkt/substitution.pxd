# L as the solves read it: strips of up to four columns, each with its nonzero rows only.
#
# Solves are bound by memory, so the strips leave out a panel's padding and zeros, and lie in one stream.

from libc.stdint cimport uint64_t

from .pivots cimport Panel
from .quads cimport (
    add, drop_first, either, gathered, load, mul, picked, prefetch, quad, splat, store, sub_mul, total,
)

cdef enum:
    AHEAD = 256  # doubles between a row and the one that is fetched meanwhile

cdef struct Strip:
    int width, height
    int variables[4]  # `unused` beyond the width
    double triangle[6]  # among its own variables, by rows

cdef struct Strips:
    Strip* strips
    double* values  # four for each row
    int* rows
    Py_ssize_t count, row_count


cdef inline void transpose(quad* block) noexcept nogil:
    cdef quad a = picked(block[0], block[1], 0, 4, 2, 6), b = picked(block[0], block[1], 1, 5, 3, 7)
    cdef quad c = picked(block[2], block[3], 0, 4, 2, 6), d = picked(block[2], block[3], 1, 5, 3, 7)
    block[0], block[1] = picked(a, c, 0, 1, 4, 5), picked(b, d, 0, 1, 4, 5)
    block[2], block[3] = picked(a, c, 2, 3, 6, 7), picked(b, d, 2, 3, 6, 7)


cdef inline void pack_strip(
    Strips* out, Panel* panel, const int* names, Py_ssize_t first, int width, int unused
) noexcept nogil:
    cdef Py_ssize_t stride = panel.stride, count = out.row_count, i = first + (width & 4)
    cdef const double* columns = panel.entries + first * stride
    cdef Strip* strip = out.strips + out.count
    cdef double* values = out.values
    cdef int* rows = out.rows
    cdef quad block[4]
    cdef uint64_t bits[4]
    cdef int a, b, skipped = width & 3
    for a in range(4):
        strip.variables[a] = names[first + a] if a < width else unused
        for b in range(a):
            strip.triangle[a * (a - 1) // 2 + b] = columns[b * stride + first + a] if a < width else 0.0
    while i < stride:
        for a in range(4):
            block[a] = drop_first(load(columns + a * stride + i), skipped) if a < width else splat(0.0)
        store(<double*>bits, either(either(block[0], block[1]), either(block[2], block[3])))
        transpose(block)
        prefetch(values + 4 * count + AHEAD)
        prefetch(values + 4 * count + AHEAD + 8)
        prefetch(rows + count + 64)
        for a in range(4):
            store(values + 4 * count, block[a])
            rows[count] = names[i + a]
            count += bits[a] << 1 != 0
        i, skipped = i + 4, 0
    strip.width, strip.height, out.row_count = width, count - out.row_count, count
    out.count += 1


cdef inline void pack(Strips* out, Panel* panel, const int* names, int unused) noexcept nogil:
    """Append the eliminated columns. `names` has the variable of each row, and `unused` for the padding."""
    cdef Py_ssize_t j = 0
    while j + 4 <= panel.done:
        pack_strip(out, panel, names, j, 4, unused)
        j += 4
    if j < panel.done:
        pack_strip(out, panel, names, j, panel.done & 3, unused)


cdef inline Py_ssize_t forward(Strips* factor, double* x, double* y) noexcept nogil:
    """Solve L y = x, using x up. x goes by variable and y by pivot. Returns the number of pivots."""
    cdef const double* values = factor.values
    cdef const int* rows = factor.rows
    cdef Py_ssize_t s, i, done = 0
    cdef Strip* strip
    cdef double a, b, c, d
    cdef quad found, terms
    for s in range(factor.count):
        strip = factor.strips + s
        a = x[strip.variables[0]]
        b = x[strip.variables[1]] - strip.triangle[0] * a
        c = x[strip.variables[2]] - strip.triangle[1] * a - strip.triangle[2] * b
        d = x[strip.variables[3]] - strip.triangle[3] * a - strip.triangle[4] * b - strip.triangle[5] * c
        prefetch(strip + 8)
        prefetch(rows + 96)
        found = gathered(a, b, c, d)
        store(y + done, found)
        for i in range(strip.height):
            prefetch(values + 4 * i + AHEAD)
            terms = mul(load(values + 4 * i), found)
            x[rows[i]] -= total(terms)
        values += 4 * strip.height
        rows += strip.height
        done += strip.width
    return done


cdef inline void backward(Strips* factor, const double* y, Py_ssize_t done, double* x) noexcept nogil:
    """Solve L' x = y."""
    cdef const double* values = factor.values + 4 * factor.row_count
    cdef const int* rows = factor.rows + factor.row_count
    cdef Py_ssize_t s, i
    cdef Strip* strip
    cdef double lanes[4]
    cdef double a, b, c, d
    cdef quad even, odd
    for s in range(factor.count - 1, -1, -1):
        strip = factor.strips + s
        values -= 4 * strip.height
        rows -= strip.height
        done -= strip.width
        prefetch(strip - 8)
        prefetch(rows - 96)
        even, odd, i = load(y + done), splat(0.0), strip.height - 1
        while i > 0:
            prefetch(values + 4 * i - AHEAD)
            a, b = x[rows[i]], x[rows[i - 1]]
            even = sub_mul(even, load(values + 4 * i), splat(a))
            odd = sub_mul(odd, load(values + 4 * i - 4), splat(b))
            i -= 2
        if i == 0:
            a = x[rows[0]]
            even = sub_mul(even, load(values), splat(a))
        store(lanes, add(even, odd))
        d = lanes[3]
        c = lanes[2] - strip.triangle[5] * d
        b = lanes[1] - strip.triangle[4] * d - strip.triangle[2] * c
        a = lanes[0] - strip.triangle[3] * d - strip.triangle[1] * c - strip.triangle[0] * b
        x[strip.variables[3]], x[strip.variables[2]] = d, c
        x[strip.variables[1]], x[strip.variables[0]] = b, a
