# Threshold pivoting in a panel: the columns of one front that may be eliminated there.
#
# The panel holds its lower triangle by columns, each padded with zeros to a multiple of four rows.

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from .products cimport subtract_product
from .quads cimport add_mul, drop_first, load, mul, quad, splat, store, sub_mul, total
from .stints cimport Stint, is_interrupted

cdef extern from *:
    """
    /* In the scaled matrix, whose largest entries are near 1. */
    #define NEGLIGIBLE 1e-20
    """
    const double NEGLIGIBLE

cdef enum Role:
    UNTRIED, SINGLE, LEADS_PAIR, ENDS_PAIR, DELAYED

cdef enum:
    WINDOW = 4
    BLOCK = 32

cdef struct Column:
    int variable
    Role role  # in the last factorisation
    int place  # of a delayed column, in the parent's panel

cdef struct Thresholds:
    double replayed  # for the pivot that the last factorisation took
    double preferred  # for a new one
    double least  # for a new one, if the column would otherwise be delayed

cdef struct Panel:
    double* entries
    double* unscaled  # L D, in the same shape
    Column* columns
    double* inverse  # the diagonal of the inverse of D
    double* coupling  # its subdiagonal
    Stint* stint  # delays can make a panel so wide that it takes minutes
    Py_ssize_t stride, width, done
    bint reordered
    bint settled  # the columns are those of last time, and every pivot so far has held


cdef inline bint take_single(Panel* panel, Py_ssize_t end, double threshold) noexcept nogil:
    """Eliminate the next column unless its multipliers grow past 1 / threshold; update those before `end`."""
    cdef Py_ssize_t p = panel.done, stride = panel.stride, top = (p + 1) & ~3, i = top, j
    cdef double* column = panel.entries + p * stride
    cdef double* saved = panel.unscaled + p * stride
    cdef double* target
    cdef double pivot = column[p], inverse, entry
    cdef quad value, factor, squares = splat(0.0)
    cdef int skipped = (p + 1) & 3
    if not fabs(pivot) > NEGLIGIBLE:
        return False
    inverse = 1.0 / pivot
    factor = splat(inverse)
    while i < stride:
        value = drop_first(load(column + i), skipped)
        store(saved + i, value)
        store(column + i, mul(value, factor))
        squares = add_mul(squares, value, value)
        i, skipped = i + 4, 0
    if not threshold * threshold * total(squares) <= pivot * pivot:
        memcpy(column + top, saved + top, (stride - top) * sizeof(double))
        column[p] = pivot
        return False
    for j in range(p + 1, end):
        entry, target, i = saved[j], panel.entries + j * stride, j & ~3
        if entry != 0:
            factor = splat(entry)
            while i < stride:
                store(target + i, sub_mul(load(target + i), load(column + i), factor))
                i += 4
    panel.inverse[p], panel.coupling[p] = inverse, 0.0
    panel.done += 1
    return True


cdef inline bint is_sound_pair(double a, double b, double d) noexcept nogil:
    """The determinant must not come from cancellation, since the block is inverted outright."""
    cdef double determinant = fabs(a * d - b * b)
    return (
        2 * determinant >= max(b * b, fabs(a * d))
        and determinant > NEGLIGIBLE * max(fabs(b), fabs(a), fabs(d))
    )


cdef inline bint take_pair(Panel* panel, Py_ssize_t end, double threshold) noexcept nogil:
    """The same for the next two columns as one block."""
    cdef Py_ssize_t p = panel.done, stride = panel.stride, top = (p + 2) & ~3, i = top, j
    cdef double* first = panel.entries + p * stride
    cdef double* second = first + stride
    cdef double* saved = panel.unscaled + p * stride
    cdef double* target
    cdef double a = first[p], b = first[p + 1], d = second[p + 1], determinant = a * d - b * b
    cdef double inverse_a, inverse_b, inverse_d, x, y, growth
    cdef quad u, v, qa, qb, qd, u_squares = splat(0.0), v_squares = splat(0.0)
    cdef int skipped = (p + 2) & 3
    if not is_sound_pair(a, b, d):
        return False
    x = 1.0 / determinant
    inverse_a, inverse_b, inverse_d = d * x, -b * x, a * x
    qa, qb, qd = splat(inverse_a), splat(inverse_b), splat(inverse_d)
    while i < stride:
        u, v = drop_first(load(first + i), skipped), drop_first(load(second + i), skipped)
        store(saved + i, u)
        store(saved + stride + i, v)
        store(first + i, add_mul(mul(u, qa), v, qb))
        store(second + i, add_mul(mul(u, qb), v, qd))
        u_squares, v_squares = add_mul(u_squares, u, u), add_mul(v_squares, v, v)
        i, skipped = i + 4, 0
    x, y = total(u_squares), total(v_squares)
    growth = max(d * d * x + b * b * y, b * b * x + a * a * y)
    if not threshold * threshold * growth <= determinant * determinant:
        memcpy(first + top, saved + top, (stride - top) * sizeof(double))
        memcpy(second + top, saved + stride + top, (stride - top) * sizeof(double))
        first[p], first[p + 1], second[p + 1] = a, b, d
        return False
    if top > p + 1:
        first[p + 1] = 0.0
    for j in range(p + 2, end):
        x, y, target, i = saved[j], saved[stride + j], panel.entries + j * stride, j & ~3
        if x != 0 or y != 0:
            u, v = splat(x), splat(y)
            while i < stride:
                store(target + i, sub_mul(sub_mul(load(target + i), load(first + i), u), load(second + i), v))
                i += 4
    panel.inverse[p], panel.inverse[p + 1] = inverse_a, inverse_d
    panel.coupling[p], panel.coupling[p + 1] = inverse_b, 0.0
    panel.done += 2
    return True


cdef inline void take_zero(Panel* panel) noexcept nogil:
    cdef Py_ssize_t p = panel.done, stride = panel.stride
    memset(panel.entries + p * stride, 0, stride * sizeof(double))
    memset(panel.unscaled + p * stride, 0, stride * sizeof(double))
    panel.inverse[p] = panel.coupling[p] = 0.0
    panel.done += 1


cdef inline void swap(double* a, double* b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline void exchange(Panel* panel, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
    """Swap rows and columns p <= q. Earlier rows of `unscaled` are not needed again."""
    cdef double* entries = panel.entries
    cdef Py_ssize_t stride = panel.stride, j
    if p == q:
        return
    for j in range(p):
        swap(entries + p + j * stride, entries + q + j * stride)
    for j in range(p + 1, q):
        swap(entries + j + p * stride, entries + q + j * stride)
    for j in range(q + 1, stride):
        swap(entries + j + p * stride, entries + j + q * stride)
    swap(entries + p + p * stride, entries + q + q * stride)
    panel.columns[p], panel.columns[q] = panel.columns[q], panel.columns[p]
    panel.reordered = True


cdef inline double entry_at(Panel* panel, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return panel.entries[max(i, j) + min(i, j) * panel.stride]


cdef inline double largest_beside(
    Panel* panel, Py_ssize_t j, Py_ssize_t other, Py_ssize_t end
) noexcept nogil:
    """In what is left of column j, without the rows j and `other`, both before `end`."""
    cdef const double* column = panel.entries + j * panel.stride
    cdef double top = 0.0, second = 0.0
    cdef Py_ssize_t i, even = (end + 1) & ~1
    for i in range(panel.done, even):
        if i != j and i != other:
            top = max(top, fabs(entry_at(panel, i, j)))
    i = even
    while i < panel.stride:
        top, second = max(top, fabs(column[i])), max(second, fabs(column[i + 1]))
        i += 2
    return max(top, second)


cdef inline bint try_column(Panel* panel, Py_ssize_t j, Py_ssize_t end, double threshold) noexcept nogil:
    """Eliminate column j, alone or with its strongest neighbour before `end`, if that is stable."""
    cdef Py_ssize_t p = panel.done, partner = j, i
    cdef double a = entry_at(panel, j, j), b = 0.0, d, own, others, growth
    for i in range(p, end):
        if i != j and fabs(entry_at(panel, i, j)) > fabs(b):
            b, partner = entry_at(panel, i, j), i
    own = largest_beside(panel, j, partner, end)
    if max(fabs(a), fabs(b), own) <= NEGLIGIBLE:
        exchange(panel, p, j)
        panel.columns[p].role = UNTRIED
        take_zero(panel)
        return True
    if fabs(a) > NEGLIGIBLE and fabs(a) >= threshold * max(own, fabs(b)):
        exchange(panel, p, j)
        panel.columns[p].role = SINGLE
        return take_single(panel, end, 0.0)
    d = entry_at(panel, partner, partner)
    if partner == j or not is_sound_pair(a, b, d):
        return False
    others = largest_beside(panel, partner, j, end)
    growth = max(fabs(d) * own + fabs(b) * others, fabs(b) * own + fabs(a) * others)
    if threshold * growth > fabs(a * d - b * b):
        return False
    exchange(panel, p, min(j, partner))
    exchange(panel, p + 1, max(j, partner))
    panel.columns[p].role, panel.columns[p + 1].role = LEADS_PAIR, ENDS_PAIR
    return take_pair(panel, end, 0.0)


cdef inline bint search(Panel* panel, Py_ssize_t* cursor, Py_ssize_t end, double threshold) noexcept nogil:
    """Take one pivot. The search goes round, so that columns which just failed come last."""
    cdef Py_ssize_t _tries, j
    for _tries in range(end - panel.done):
        j = cursor[0] if panel.done <= cursor[0] < end else panel.done
        cursor[0] = j + 1
        if try_column(panel, j, end, threshold):
            return not is_interrupted(panel.stint, (end - panel.done) * panel.stride)
        if is_interrupted(panel.stint, panel.stride):
            break
    return False


cdef inline void eliminate_window(Panel* panel, Py_ssize_t end, Thresholds* thresholds) noexcept nogil:
    cdef Py_ssize_t cursor = 0, p
    cdef Role role
    while panel.done < end:
        p = panel.done
        role = panel.columns[p].role
        if role == SINGLE:
            if take_single(panel, end, thresholds.replayed):
                continue
        elif role == LEADS_PAIR and p + 1 < panel.width and panel.columns[p + 1].role == ENDS_PAIR:
            if p + 1 == end:
                return
            if take_pair(panel, end, thresholds.replayed):
                continue
        elif role == DELAYED and panel.settled:
            return
        panel.settled = False
        panel.columns[p].role = UNTRIED
        if search(panel, &cursor, end, thresholds.preferred):
            continue
        if end < panel.width or not search(panel, &cursor, end, thresholds.least):
            return


cdef inline void update_columns(
    Panel* panel, Py_ssize_t begin, Py_ssize_t end, Py_ssize_t first_pivot
) noexcept nogil:
    cdef Py_ssize_t stride = panel.stride, corner = begin + first_pivot * stride
    if panel.done > first_pivot and end > begin:
        subtract_product(
            panel.entries + begin * (stride + 1), stride, stride - begin, end - begin, panel.entries + corner,
            panel.unscaled + corner, stride, panel.done - first_pivot, True,
        )


cdef inline void eliminate(Panel* panel, Thresholds* thresholds) noexcept nogil:
    """Pivots come from a window that moves right. Its new columns catch up with their block first."""
    cdef Py_ssize_t end = 0, block_end, first_pivot, begin, j
    while end < panel.width:
        # A window that fills with failed columns widens faster, or they would be tried over and over.
        block_end, first_pivot = min(panel.width, end + max(BLOCK, (end - panel.done) & ~3)), panel.done
        while end < block_end:
            begin, end = end, min(block_end, end + WINDOW + ((end - panel.done) & ~3))
            update_columns(panel, begin, end, first_pivot)
            eliminate_window(panel, end, thresholds)
        if is_interrupted(panel.stint, 0.1 * BLOCK * (panel.width - end) * panel.stride):
            return
        update_columns(panel, end, panel.width, first_pivot)
    for j in range(panel.done, panel.width):
        panel.columns[j].role = DELAYED


cdef inline bint is_idle(Panel* panel, Py_ssize_t j) noexcept nogil:
    """Whether an eliminated column updates no later variable, like that of a slack."""
    cdef Py_ssize_t i = panel.width
    while i < panel.stride and panel.unscaled[j * panel.stride + i] == 0:
        i += 1
    return i == panel.stride


cdef inline Py_ssize_t drop_idle_columns(Panel* panel) noexcept nogil:
    """Close up the others, and count them."""
    cdef Py_ssize_t stride = panel.stride, width = panel.width, kept = 0, j
    cdef size_t size = (stride - width) * sizeof(double)
    for j in range(panel.done):
        if is_idle(panel, j):
            continue
        if kept < j:
            memcpy(panel.entries + kept * stride + width, panel.entries + j * stride + width, size)
            memcpy(panel.unscaled + kept * stride + width, panel.unscaled + j * stride + width, size)
        kept += 1
    return kept
