"""Interval arithmetic on one batch of operations. `nodes` is indexed [side, node], and only ever narrows."""

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, asinh, ceil, cos, exp, fabs, floor, fmax, fmin, fmod, isinf, pow
from numpy cimport ndarray

from ..numerics.views cimport as_ints, check_indices, check_length, floats, holds, ints, length

cnp.import_array()

cdef extern from *:
    """
    #include <math.h>
    static double (*INCREASING[])(double) = {exp, log, sqrt, sinh, log10, tanh, atan, asinh, floor, ceil};
    #define increasing(number, x) INCREASING[number](x)
    """
    # The operators from EXP on.
    double increasing(int number, double x) nogil

cdef struct Interval:
    double low, high

cdef enum:
    PLUS, MINUS, NEG, TIMES, RDIVIDE, FABS, POWER, SIN, COS, FMIN, FMAX, EXP, LOG, SQRT, SINH

cdef list OPERATORS = (
    "plus minus neg times rdivide fabs power sin cos fmin fmax exp log sqrt sinh "
    "log10 tanh atan asinh floor ceil"
).split()
cdef double ULPS = 4 * 2.0**-52
cdef Interval EVERYTHING = Interval(-INFINITY, INFINITY)


def sweep(ndarray nodes, batch, bint backward):
    """From the operands to the results, or `backward`."""
    if batch.operator not in OPERATORS:
        return
    cdef int code = OPERATORS.index(batch.operator)
    cdef ndarray first = as_ints(batch.operands[0]), second = as_ints(batch.operands[len(batch.operands) - 1])
    cdef Py_ssize_t size = length(nodes) // 2, start = batch.start, k, i, j
    if not holds(nodes, cnp.NPY_DOUBLE) or not 0 <= start <= size - length(first):
        raise ValueError("the nodes must be a contiguous array of floats that holds the batch")
    check_length(second, length(first))
    check_indices(first, size)
    check_indices(second, size)
    cdef double* low = floats(nodes)
    cdef double* high = low + size
    cdef Interval a, b, result
    with nogil:
        for k in range(length(first)):
            i, j = ints(first)[k], ints(second)[k]
            a, b = Interval(low[i], high[i]), Interval(low[j], high[j])
            if backward:
                result = Interval(low[start + k], high[start + k])
                narrow(low + i, high + i, first_operand(code, result, b))
                narrow(low + j, high + j, second_operand(code, result, a))
            else:
                narrow(low + start + k, high + start + k, image(code, a, b))


cdef void narrow(double* low, double* high, Interval found) noexcept nogil:
    """A few units in the last place wider, which also covers inexact library functions. NaN says nothing."""
    low[0] = fmax(low[0], found.low - (ULPS * fabs(found.low) + 1e-300))
    high[0] = fmin(high[0], found.high + (ULPS * fabs(found.high) + 1e-300))


cdef Interval image(int code, Interval a, Interval b) noexcept nogil:
    if code >= EXP:
        return Interval(increasing(code - EXP, a.low), increasing(code - EXP, a.high))
    if code == PLUS:
        return Interval(a.low + b.low, a.high + b.high)
    if code == MINUS:
        return Interval(a.low - b.high, a.high - b.low)
    if code == NEG:
        return Interval(-a.high, -a.low)
    if code == TIMES:
        return product(a, b)
    if code == RDIVIDE:
        return quotient(a, b)
    if code == FABS:
        return magnitude(a)
    if code == POWER:
        return power(a, b)
    if code == FMIN:
        return Interval(fmin(a.low, b.low), fmin(a.high, b.high))
    if code == FMAX:
        return Interval(fmax(a.low, b.low), fmax(a.high, b.high))
    if code == SIN:
        a.low, a.high = a.low - M_PI / 2, a.high - M_PI / 2
        a.low, a.high = a.low - ULPS * (1 + fabs(a.low)), a.high + ULPS * (1 + fabs(a.high))
    return cosine(a)


cdef Interval first_operand(int code, Interval result, Interval b) noexcept nogil:
    cdef double root
    if code == PLUS:
        return image(MINUS, result, b)
    if code == MINUS:
        return image(PLUS, result, b)
    if code == NEG:
        return image(NEG, result, b)
    if code == TIMES:
        return quotient(result, b)
    if code == RDIVIDE:
        return product(result, b)
    if code == FABS:
        return Interval(-result.high, result.high)
    if code == EXP:
        return image(LOG, result, b)
    if code == SINH:
        return Interval(asinh(result.low), asinh(result.high))
    if code == LOG:
        return Interval(result.low if isinf(result.low) else exp(result.low), exp(result.high))
    if code == SQRT:
        return Interval(result.low * result.low if result.low > 0 else -INFINITY, result.high * result.high)
    if code == POWER and b.low == b.high > 0 and fmod(b.low, 2) == 0:
        root = pow(result.high, 1 / b.low) * (1 + 1e-13)
        return Interval(-root, root)
    return EVERYTHING


cdef Interval second_operand(int code, Interval result, Interval a) noexcept nogil:
    if code == MINUS:
        return image(MINUS, a, result)
    return first_operand(code, result, a) if code == PLUS or code == TIMES else EVERYTHING


cdef inline double times(double a, double b) noexcept nogil:
    """An exact zero times an unbounded end is zero."""
    return a * b if a and b else 0.0


cdef Interval product(Interval a, Interval b) noexcept nogil:
    cdef double p = times(a.low, b.low), q = times(a.low, b.high)
    cdef double r = times(a.high, b.low), s = times(a.high, b.high)
    return Interval(min(p, q, r, s), max(p, q, r, s))


cdef Interval quotient(Interval a, Interval b) noexcept nogil:
    return product(a, Interval(1 / b.high, 1 / b.low)) if b.low > 0 or b.high < 0 else EVERYTHING


cdef Interval magnitude(Interval a) noexcept nogil:
    return Interval(max(a.low, -a.high, 0.0), max(-a.low, a.high))


cdef Interval power(Interval base, Interval b) noexcept nogil:
    cdef double exponent = b.low
    if fmod(exponent, 2) == 0:
        base = magnitude(base)
    if exponent != b.high or not (base.low > 0 or exponent > 0 and (base.low == 0 or fmod(exponent, 1) == 0)):
        return EVERYTHING
    if exponent < 0:
        return Interval(pow(base.high, exponent), pow(base.low, exponent))
    return Interval(pow(base.low, exponent), pow(base.high, exponent))


cdef Interval cosine(Interval a) noexcept nogil:
    cdef double first = a.low / (2 * M_PI) - 1e-9 * (1 + fabs(a.low))
    cdef double last = a.high / (2 * M_PI) + 1e-9 * (1 + fabs(a.high))
    return Interval(
        -1.0 if floor(last - 0.5) >= ceil(first - 0.5) else fmin(cos(a.low), cos(a.high)),
        1.0 if floor(last) >= ceil(first) else fmax(cos(a.low), cos(a.high)),
    )
