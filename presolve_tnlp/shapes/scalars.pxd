# The values of CasADi's scalar operators. Their derivatives are CasADi's business.

from libc cimport math

from . cimport nodes as op


cdef inline double arithmetic(int code, double a, double b) noexcept nogil:
    """Those that are worth vector instructions."""
    if code == op.ADD:
        return a + b
    elif code == op.SUB:
        return a - b
    elif code == op.MUL:
        return a * b
    elif code == op.DIV:
        return a / b
    elif code == op.NEG:
        return -a
    elif code == op.SQ:
        return a * a
    elif code == op.TWICE:
        return 2 * a
    elif code == op.INV:
        return 1 / a
    return math.sqrt(a)


cdef inline double inverse_erf(double y) noexcept nogil:
    """Winitzki's approximation, which has two digits, and Halley's method."""
    cdef double size = math.fabs(y), gap = math.log1p(-size * size), middle = 4.33 + gap / 2, x, step
    if not 0 < size < 1:
        return y * math.INFINITY if size == 1 else y if size == 0 else math.NAN
    x = math.sqrt(math.sqrt(middle * middle - gap / 0.147) - middle) if size > 1e-3 else size
    for _ in range(3):
        step = math.erf(x) - size if size < 0.5 else 1 - size - math.erfc(x)
        step *= math.exp(x * x) * math.sqrt(math.pi) / 2
        x -= step / (1 + x * step)
    return math.copysign(x, y)


cdef inline double special(int code, double a, double b) noexcept nogil:
    if code == op.SIN:
        return math.sin(a)
    elif code == op.COS:
        return math.cos(a)
    elif code == op.TAN:
        return math.tan(a)
    elif code == op.EXP:
        return math.exp(a)
    elif code == op.EXPM1:
        return math.expm1(a)
    elif code == op.LOG:
        return math.log(a)
    elif code == op.LOG1P:
        return math.log1p(a)
    elif code == op.POW or code == op.CONSTPOW:
        return math.pow(a, b)
    elif code == op.ASIN:
        return math.asin(a)
    elif code == op.ACOS:
        return math.acos(a)
    elif code == op.ATAN:
        return math.atan(a)
    elif code == op.ATAN2:
        return math.atan2(a, b)
    elif code == op.SINH:
        return math.sinh(a)
    elif code == op.COSH:
        return math.cosh(a)
    elif code == op.TANH:
        return math.tanh(a)
    elif code == op.ASINH:
        return math.asinh(a)
    elif code == op.ACOSH:
        return math.acosh(a)
    elif code == op.ATANH:
        return math.atanh(a)
    elif code == op.ERF:
        return math.erf(a)
    elif code == op.ERFINV:
        return inverse_erf(a)
    elif code == op.HYPOT:
        return math.hypot(a, b)
    elif code == op.FABS:
        return math.fabs(a)
    elif code == op.FMIN:
        return math.fmin(a, b)
    elif code == op.FMAX:
        return math.fmax(a, b)
    elif code == op.FLOOR:
        return math.floor(a)
    elif code == op.CEIL:
        return math.ceil(a)
    elif code == op.FMOD:
        return math.fmod(a, b)
    elif code == op.REMAINDER:
        return math.remainder(a, b)
    elif code == op.SIGN:
        return -1 if a < 0 else 1 if a > 0 else a
    elif code == op.COPYSIGN:
        return math.copysign(a, b)
    elif code == op.IF_ELSE_ZERO:
        return 0 if a == 0 else b
    elif code == op.LT:
        return a < b
    elif code == op.LE:
        return a <= b
    elif code == op.EQ:
        return a == b
    elif code == op.NE:
        return a != b
    elif code == op.NOT:
        return a == 0
    elif code == op.AND:
        return a != 0 and b != 0
    elif code == op.OR:
        return a != 0 or b != 0
    return math.NAN
