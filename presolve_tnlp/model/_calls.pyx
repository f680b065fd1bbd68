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


cdef class Visit:
    """The `point` at which a problem's callbacks last ran, and the latest `error` that one of them raised.

    While it `remembers`, none of them runs twice in one visit.
    """

    cdef readonly ndarray point
    cdef public object error
    cdef public bint remembers
    cdef dict results

    def __init__(self):
        self.results = {}

    def __reduce__(self):
        return Visit, ()

    def forget(self):
        self.point = self.error = None
        self.results.clear()

    cdef int move_to(self, ndarray point) except -1:
        if (
            self.point is None or length(point) != length(self.point)
            or memcmp(floats(point), floats(self.point), length(point) * sizeof(double))
        ):
            self.point = copied(point)
            self.results.clear()
        return 0


cdef class Call:
    """A callback that gets copies and returns a new vector of `size` floats, or a float if that is None.

    `convert` takes any other result, and `before` runs first. Many libraries differentiate their latest
    evaluation and ignore x, so the `earlier` calls are made at each point before this one.
    """

    cdef object name, function, size, convert, before
    cdef Visit visit
    cdef tuple earlier

    def __init__(self, name, function, size, convert, before, Visit visit, tuple earlier):
        self.name, self.function, self.size, self.convert = name, function, size, convert
        self.before, self.visit, self.earlier = before, visit, earlier

    def __reduce__(self):
        parts = self.name, self.function, self.size, self.convert, self.before, self.visit, self.earlier
        return Call, parts

    def __call__(self, x, lagrange=None, factor=None):
        cdef ndarray point = as_floats(x)
        cdef Call call
        self.visit.move_to(point)
        for call in self.earlier:
            if call.name not in self.visit.results:
                call.evaluate(point, None, None)
        result = self.alone(point, lagrange, factor)
        is_kept = self.size is not None and self.visit.remembers and lagrange is None
        return copied(result) if is_kept else result

    cpdef alone(self, x, lagrange=None, factor=None):
        """For Ipopt, whose own order the user's callbacks are used to. The result must not be changed."""
        cdef ndarray point = as_floats(x)
        self.visit.move_to(point)
        result = self.visit.results.get(self.name)
        return self.evaluate(point, lagrange, factor) if result is None else result

    cdef evaluate(self, ndarray point, lagrange, factor):
        self.before()
        try:
            if lagrange is None:
                result = self.function(copied(point))
            else:
                result = self.function(copied(point), copied(as_floats(lagrange)), factor)
            if self.size is None:
                result = result if isinstance(result, float) else self.convert(result)
            elif holds(result, cnp.NPY_DOUBLE) and length(result) == self.size:
                result = copied(result)
            else:
                result = self.convert(result)
        except BaseException as error:
            self.visit.error = error
            as_ours(error)
            raise
        if lagrange is None:
            self.visit.results[self.name] = result if self.visit.remembers else None
        return result


cdef class Guard:
    """The state of one run of Ipopt. After the first `error`, the user's code is not called again."""

    cdef public object error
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
