"""All that stands between Ipopt and a user's callback. It adds no Python frame, and under a microsecond."""

cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memcmp, memcpy
from numpy cimport ndarray

from ..numerics.views cimport as_floats, floats, holds, length, new_floats

from time import perf_counter

from .errors import as_ours

cnp.import_array()


cdef inline ndarray copied(ndarray values):
    cdef ndarray copy = new_floats(length(values))
    memcpy(floats(copy), floats(values), length(values) * sizeof(double))
    return copy


cpdef bint all_finite(object values) except -1:
    cdef ndarray array = as_floats(values)
    cdef const double* entries = floats(array)
    cdef Py_ssize_t i
    cdef bint is_finite = True
    for i in range(length(array)):
        is_finite &= isfinite(entries[i]) != 0
    return is_finite


cdef class Call:
    """A callback that gets copies and returns a new vector of `size` floats, or a float if that is None.

    `convert` takes any other result, and `before` runs first. While it `remembers`, a call at the point
    of the last one does not reach the user.
    """

    cdef object function, size, convert, before, result
    cdef ndarray point
    cdef public bint remembers

    def __init__(self, function, size, convert, before):
        self.function, self.size, self.convert, self.before = function, size, convert, before

    def __reduce__(self):
        return Call, (self.function, self.size, self.convert, self.before)

    def forget(self):
        self.point = self.result = None

    def __call__(self, x, lagrange=None, factor=None):
        cdef ndarray point = as_floats(x)
        cdef bint remembers = self.remembers and lagrange is None
        if not (
            remembers and self.point is not None and length(point) == length(self.point)
            and memcmp(floats(point), floats(self.point), length(point) * sizeof(double)) == 0
        ):
            self.before()
            try:
                if lagrange is None:
                    result = self.function(copied(point))
                else:
                    result = self.function(copied(point), copied(as_floats(lagrange)), factor)
            except ArithmeticError as error:
                as_ours(error)
                raise
            if self.size is None:
                result = result if isinstance(result, float) else self.convert(result)
            elif holds(result, cnp.NPY_DOUBLE) and length(result) == self.size:
                result = copied(result)
            else:
                result = self.convert(result)
            if not remembers:
                return result
            self.point, self.result = copied(point), result
        return self.result if self.size is None else copied(self.result)


cdef class Guard:
    """The state of one run of Ipopt. After the first `error`, the user's code is not called again."""

    cdef public object error, latest_argument
    cdef public double seconds


cdef class Guarded:
    """A callback as an engine gets it: it raises nothing but `refusal`, which makes Ipopt step back.

    Derivatives that are not finite go to `mend`, with the number of earlier calls.
    """

    cdef Guard guard
    cdef object function, refusal, mend
    cdef Py_ssize_t calls

    def __init__(self, Guard guard, function, refusal, mend=None):
        self.guard, self.function, self.refusal, self.mend = guard, function, refusal, mend

    def __call__(self, *arguments):
        if self.guard.error is None:
            started = perf_counter()
            self.calls += 1
            try:
                self.guard.latest_argument = arguments[0]
                values = self.function(*arguments)
                if self.mend is None or all_finite(values):
                    return values
                return self.mend(values, self.calls - 1)
            except self.refusal:
                raise
            except BaseException as error:
                self.guard.error = error
            finally:
                self.guard.seconds += perf_counter() - started
        raise self.refusal("an earlier callback raised an exception")
