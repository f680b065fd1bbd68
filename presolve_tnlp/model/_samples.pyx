"""The loops that compare samples of the callbacks: while probing, and at every iterate."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport uint64_t
from numpy cimport ndarray

from ..numerics.views cimport (
    Rows, as_floats, as_ints, check_indices, check_length, flags, floats, ints, length, new_floats, rows_of,
    zero_flags,
)

cnp.import_array()


cdef inline double uniform(Py_ssize_t stream, Py_ssize_t index, double low, double high) noexcept nogil:
    """Seeded, and far cheaper than importing and starting NumPy's generator."""
    cdef uint64_t key = ((<uint64_t>stream << 40) + index + 1) * 0x9E3779B97F4A7C15ULL
    key = (key ^ (key >> 30)) * 0xBF58476D1CE4E5B9ULL
    key = (key ^ (key >> 27)) * 0x94D049BB133111EBULL
    return low + (high - low) * (key >> 11) / 9007199254740992.0


def probe_step(start, bounds, Py_ssize_t number):
    """In order: a near step, one to values of order 1, two far ones in opposite directions, then spares."""
    cdef ndarray x = as_floats(start), box = as_floats(bounds), result = new_floats(length(x))
    cdef Py_ssize_t n = length(x), j
    cdef double value, near, direction, step, below, above
    check_length(box, 2 * n)
    for j in range(n):
        value, direction = floats(x)[j], 1.0 if uniform(0, j, -1, 1) > 0 else -1.0
        near = fabs(value) if value else 1.0
        if number == 0:
            step = near * uniform(1, j, 0.02, 0.1)
        elif number == 1:
            step = (-1.0 if value < 0 else 1.0) * uniform(3, j, 0.1, 0.9) - value
        elif number < 4:
            step = (5 - 2 * number) * direction * max(1.0, fabs(value)) * uniform(2 * number + 1, j, 3, 10)
        else:
            step = near * direction * uniform(2 * number + 1, j, 0.001, 0.02)
        below, above = floats(box)[j] - value, floats(box)[n + j] - value
        if not below < step < above:
            step = (below if step <= below else above) * uniform(2 * number + 2, j, 0.7, 0.98)
        floats(result)[j] = step
    return result


def agreed_values(samples, Py_ssize_t size, Py_ssize_t witnesses, double tolerance):
    """Each entry's value if no sample denies it and two of the first `witnesses` show it, or else NaN."""
    cdef list vectors = [as_floats(sample) for sample in samples]
    cdef ndarray result = new_floats(size), state = zero_flags(size), vector
    cdef double* agreed = floats(result)
    cdef unsigned char* sightings = flags(state)
    cdef Py_ssize_t k, i
    cdef double value
    for k in range(len(vectors)):
        vector = vectors[k]
        check_length(vector, size)
        for i in range(size):
            value = floats(vector)[i]
            if sightings[i] == 0:
                agreed[i] = value
            elif fabs(value - agreed[i]) > tolerance * fabs(agreed[i]):
                agreed[i] = NAN
            sightings[i] += k < witnesses and isfinite(value) != 0
    for i in range(size):
        if sightings[i] < 2:
            agreed[i] = NAN
    return result


def constant_terms(matrix, points, values, double tolerance, double rounding):
    """That of each row whose entries are all known, and the rows whose `values` deny their entries."""
    cdef list held = []
    cdef Rows a = rows_of(matrix, held)
    cdef ndarray x = as_floats(points), g = as_floats(values)
    cdef Py_ssize_t count = len(points), m = a.height - a.width, i, k, q
    cdef ndarray result = new_floats(m), denied = zero_flags(m)
    cdef double offset, size, estimate, terms, term, known
    check_length(x, count * a.width)
    check_length(g, count * m)
    with nogil:
        for i in range(m):
            offset, size, known = NAN, INFINITY, 0.0
            for q in range(a.starts[i], a.starts[i + 1]):
                known += a.values[q]
            for k in range(count if isfinite(known) else 0):
                estimate, terms = 0.0, fabs(floats(g)[k * m + i])
                for q in range(a.starts[i], a.starts[i + 1]):
                    term = a.values[q] * floats(x)[k * a.width + a.columns[q]]
                    estimate, terms = estimate + term, terms + fabs(term)
                estimate = floats(g)[k * m + i] - estimate
                flags(denied)[i] |= fabs(estimate - offset) > tolerance * (terms + size)
                # The sample with the smallest terms loses the fewest digits.
                if terms < size:
                    offset, size = estimate, terms
            floats(result)[i] = 0.0 if fabs(offset) <= rounding * size else offset
            flags(denied)[i] |= isfinite(known) != 0 and offset != offset
    return result, denied


def strays(values, positions, expected, margins):
    """Whether any of the values at these positions is further than its margin from what was expected."""
    cdef ndarray given = as_floats(values), places = as_ints(positions)
    cdef ndarray centres = as_floats(expected), widths = as_floats(margins)
    cdef Py_ssize_t k
    cdef bint found = False
    check_indices(places, length(given))
    check_length(centres, length(places))
    check_length(widths, length(places))
    for k in range(length(places)):
        found |= fabs(floats(given)[ints(places)[k]] - floats(centres)[k]) > floats(widths)[k]
    return found
