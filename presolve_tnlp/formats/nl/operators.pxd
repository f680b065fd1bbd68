# The operators of the expression graph, with their first and second derivatives.
# As in AMPL's library, a result that is not finite is an error. Here it is NaN, which no operator drops.

from libc cimport math
from libc.math cimport NAN, fabs, isnan
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod


# Below 100, the numbers are those of the file format.
cdef enum:
    PLUS = 0
    MINUS = 1
    TIMES = 2
    DIVIDE = 3
    REMAINDER = 4
    POWER = 5
    MIN = 11
    MAX = 12
    FLOOR = 13
    CEIL = 14
    ABS = 15
    NEGATE = 16
    OR = 20
    AND = 21
    LT = 22
    LE = 23
    EQ = 24
    GE = 28
    GT = 29
    NE = 30
    NOT = 34
    TANH = 37
    TAN = 38
    SQRT = 39
    SINH = 40
    SIN = 41
    LOG10 = 42
    LOG = 43
    EXP = 44
    COSH = 45
    COS = 46
    ATANH = 47
    ATAN2 = 48
    ATAN = 49
    ASINH = 50
    ASIN = 51
    ACOSH = 52
    ACOS = 53
    QUOTIENT = 55
    PRECISION = 56
    ROUND = 57
    TRUNCATE = 58
    SQUARE = 77
    LOGISTIC = 79
    SIGNED_POWER = 80
    VARIABLE = 100
    CONSTANT = 101
    WHERE = 102  # the right operand if the left one is true, else 0
    TEXT = 103  # the string whose number is the operand
    ARGUMENT = 104  # a function's number, or an ARGUMENT, followed by one more argument
    CALL = 105


cdef struct Local:
    # A result, and its derivatives in the operands a and b.
    double value, a, b, aa, ab, bb


cdef inline bint curves_left(int code) noexcept nogil:
    return TANH <= code <= ACOS or code in (POWER, SIGNED_POWER, SQUARE, LOGISTIC)


cdef inline bint curves_across(int code) noexcept nogil:
    return code in (TIMES, DIVIDE, POWER, SIGNED_POWER, ATAN2)


cdef inline bint curves_right(int code) noexcept nogil:
    return code in (DIVIDE, POWER, SIGNED_POWER, ATAN2)


cdef inline double finite_or_nan(double value) noexcept nogil:
    return value + (value - value)


cdef inline double product(double a, double b, bint has_branches) noexcept nogil:
    """A branch that is not taken has the weight 0, and must not pass on its errors."""
    return 0 if has_branches and (a == 0 or b == 0) else a * b


cdef inline void apply(int code, double a, double b, bint derive, bint b_varies, Local* out) noexcept nogil:
    """All but the arithmetic operators, which have loops of their own. Unary ones get b = a."""
    out.a = out.b = out.aa = out.ab = out.bb = 0
    if code == WHERE:
        out.value, out.b = b if a else 0, a != 0
    elif code == AND and not a or code == OR and a:
        out.value = a != 0
    elif isnan(b):
        out.value = NAN
    elif code == POWER or code == SIGNED_POWER:
        _power(a, b, code == SIGNED_POWER, derive, b_varies, out)
    elif curves_left(code):
        _smooth(code, a, b, derive, out)
    else:
        _piecewise(code, a, b, out)
    out.value = NAN if isnan(a) else finite_or_nan(out.value)


cdef inline void _power(
    double a, double b, bint keeps_sign, bint derive, bint b_varies, Local* out
) noexcept nogil:
    cdef double logarithm, base = fabs(a) if keeps_sign else a
    out.value = base * base * base if b == 3 else math.pow(base, b)
    if keeps_sign and a < 0:
        out.value = -out.value
    if not derive:
        return
    if a == 0:
        out.a = 0 if b > 1 or b == 0 else 1 if b == 1 else NAN
        out.aa = 0 if b > 2 or b == 1 or b == 0 else 2 if b == 2 else NAN
        return
    out.a = b * (out.value / a)
    out.aa = (b - 1) * (out.a / a)
    if b_varies:
        logarithm = math.log(base)
        out.b = logarithm * out.value
        out.ab = out.value / a * (1 + b * logarithm)
        out.bb = logarithm * out.b


cdef inline void _smooth(int code, double a, double b, bint derive, Local* out) noexcept nogil:
    cdef double t
    if code == EXP:
        out.value = out.a = out.aa = math.exp(a)
    elif code == LOG:
        out.value, out.a, out.aa = math.log(a), 1 / a, -1 / (a * a)
    elif code == LOG10:
        out.value, out.a = math.log10(a), math.M_LOG10E / a
        out.aa = -out.a / a
    elif code == SQRT:
        out.value = math.sqrt(a)
        out.a = 0.5 / out.value
        out.aa = -0.5 * out.a / a
    elif code == SIN:
        out.value, out.a = math.sin(a), math.cos(a) if derive else 0
        out.aa = -out.value
    elif code == COS:
        out.value, out.a = math.cos(a), -math.sin(a) if derive else 0
        out.aa = -out.value
    elif code == TAN:
        t = out.value = math.tan(a)
        out.a, out.aa = 1 + t * t, 2 * t * (1 + t * t)
    elif code == SINH:
        out.value = out.aa = math.sinh(a)
        out.a = math.cosh(a)
    elif code == COSH:
        out.value = out.aa = math.cosh(a)
        out.a = math.sinh(a)
    elif code == TANH:
        out.value, t = math.tanh(a), 1 / math.cosh(a) if derive else 0
        out.a, out.aa = t * t, -2 * out.value * t * t
    elif code == LOGISTIC:
        t = math.exp(-fabs(a))
        out.value, out.a = (1 if a > 0 else t) / (1 + t), t / ((1 + t) * (1 + t))
        out.aa = out.a * (1 - 2 * out.value)
    else:
        _inverse(code, a, b, out)


cdef inline void _inverse(int code, double a, double b, Local* out) noexcept nogil:
    cdef double t
    if code == ATAN2:
        t = 1 / (a * a + b * b)
        out.value, out.a, out.b = math.atan2(a, b), b * t, -a * t
        out.aa, out.ab, out.bb = 2 * out.a * out.b, out.b * out.b - out.a * out.a, -2 * out.a * out.b
    elif code == ATAN:
        t = 1 / (1 + a * a)
        out.value, out.a, out.aa = math.atan(a), t, -2 * a * t * t
    elif code == ATANH:
        t = 1 / (1 - a * a)
        out.value, out.a, out.aa = math.atanh(a), t, 2 * a * t * t
    elif code == ASIN:
        t = 1 / math.sqrt(1 - a * a)
        out.value, out.a, out.aa = math.asin(a), t, a * t * t * t
    elif code == ACOS:
        t = -1 / math.sqrt(1 - a * a)
        out.value, out.a, out.aa = math.acos(a), t, a * t * t * t
    elif code == ASINH:
        t = 1 / math.sqrt(a * a + 1)
        out.value, out.a, out.aa = math.asinh(a), t, -a * t * t * t
    else:
        t = 1 / math.sqrt(a * a - 1)
        out.value, out.a, out.aa = math.acosh(a), t, -a * t * t * t


cdef inline void _piecewise(int code, double a, double b, Local* out) noexcept nogil:
    """At a kink, abs has the slope +1, and min and max follow their first operand."""
    if code == ABS:
        out.value, out.a = fabs(a), -1 if a < 0 else 1
    elif code == MIN or code == MAX:
        out.b = b < a if code == MIN else b > a
        out.value, out.a = b if out.b else a, 1 - out.b
    elif code == REMAINDER:
        out.value, out.a, out.b = math.fmod(a, b), 1, -math.trunc(a / b)
    else:
        out.value = _step(code, a, b)


cdef inline double _step(int code, double a, double b) noexcept nogil:
    cdef double nearest
    if code == FLOOR:
        return math.floor(a)
    elif code == CEIL:
        return math.ceil(a)
    elif code == QUOTIENT:
        return math.trunc(a / b)
    elif code == ROUND:
        return _rounded(a, b)
    elif code == TRUNCATE:
        nearest = _rounded(a, b)
        if fabs(nearest) <= fabs(a):
            return nearest
        return _rounded(nearest - math.copysign(math.pow(10, -math.trunc(b)), a), b)
    elif code == PRECISION:
        return _printed("%.*e", <int>b - 1, a) if 1 <= b < 18 else a
    elif code == NOT:
        return a == 0
    elif code == AND or code == OR:
        return b != 0
    elif a < b:
        return code in (LT, LE, NE)
    elif a > b:
        return code in (GT, GE, NE)
    return code in (EQ, LE, GE)


cdef inline double _rounded(double value, double decimals) noexcept nogil:
    cdef double unit
    if decimals > -1:
        return value if decimals > 340 or fabs(value) > 1e17 else _printed("%.*f", <int>decimals, value)
    unit = math.pow(10, math.fmin(-math.trunc(decimals), 308))
    return unit * math.rint(value / unit)


cdef inline double _printed(const char* layout, int digits, double value) noexcept nogil:
    """Rounding in decimal, as AMPL does it."""
    cdef char[400] text
    snprintf(text, sizeof(text), layout, digits, value)
    return strtod(text, NULL)
