# L as the solves read it: strips of up to four columns, each with its nonzero rows only.
#
# Solves are bound by memory, so the strips leave out a panel's padding and zeros, and lie in one stream.

from libc.stdint cimport uint64_t

from .pivots cimport Panel
from .quads cimport add, gathered, load, mul, prefetch, quad, splat, store, sub_mul, total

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


cdef inline void pack(
    Strips* out, Panel* panel, const int* names, Py_ssize_t height, int unused
) noexcept nogil:
    """Append the eliminated columns. `names` has the variable of each of the panel's `height` rows."""
    cdef Py_ssize_t j = 0, i, count = out.row_count, stride = panel.stride
    cdef const double* columns[4]
    cdef double* nothing = panel.unscaled
    cdef double* values = out.values
    cdef int* rows = out.rows
    cdef Strip* strip
    cdef uint64_t bits
    cdef int a, b
    if panel.done & 3:
        for i in range(0, stride, 4):
            store(panel.unscaled + i, splat(0.0))
    while j < panel.done:
        strip = out.strips + out.count
        strip.width = min(4, panel.done - j)
        for a in range(4):
            columns[a] = panel.entries + (j + a) * stride if a < strip.width else nothing
            strip.variables[a] = names[j + a] if a < strip.width else unused
            for b in range(a):
                strip.triangle[a * (a - 1) // 2 + b] = columns[b][j + a] if a < strip.width else 0.0
        j += strip.width
        for i in range(j, height):
            bits = 0
            for a in range(4):
                (<uint64_t*>values)[4 * count + a] = (<const uint64_t*>columns[a])[i]
                bits |= (<const uint64_t*>columns[a])[i]
            rows[count] = names[i]
            count += bits << 1 != 0
        strip.height, out.row_count = count - out.row_count, count
        out.count += 1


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
