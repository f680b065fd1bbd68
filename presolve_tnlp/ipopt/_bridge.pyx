"""The callbacks of Ipopt's C interface. Each gets a `Bridge` as its user data.

They are compiled because Python raises Ctrl-C as a function begins, before any `try`, and ctypes drops that.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy

from numpy import ascontiguousarray, empty, float64, intc

cdef extern from "<stdbool.h>":
    ctypedef bint Bool "bool"


cdef class Bridge:
    """`refusal` makes Ipopt step back. Any other exception is kept as `error`, and ends the run."""

    cdef object problem, intermediate, refusal
    cdef public object error

    def __init__(self, problem, intermediate, refusal):
        self.problem, self.intermediate, self.refusal = problem, intermediate, refusal

    cdef bint keep(self, error) noexcept:
        if self.error is None and not isinstance(error, self.refusal):
            self.error = error
        return False


cdef read(const double* source, int size):
    cdef Py_buffer view
    values = empty(size)
    PyObject_GetBuffer(values, &view, PyBUF_C_CONTIGUOUS)
    memcpy(view.buf, source, view.len)
    PyBuffer_Release(&view)
    return values


cdef bint write(void* target, int size, values, dtype) except -1:
    cdef Py_buffer view
    array = ascontiguousarray(values, dtype)
    if array.size != size:
        raise ValueError(f"Ipopt expects {size} values, not {array.size}")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    memcpy(target, view.buf, view.len)
    PyBuffer_Release(&view)
    return True


cdef bint write_structure(int* rows, int* columns, int size, structure) except -1:
    return write(rows, size, structure[0], intc) and write(columns, size, structure[1], intc)


cdef Bool objective(int n, double* x, Bool _is_new, double* value, void* data) noexcept with gil:
    cdef Bridge bridge = <Bridge>data
    try:
        value[0] = bridge.problem.objective(read(x, n))
        return True
    except BaseException as error:
        return bridge.keep(error)


cdef Bool gradient(int n, double* x, Bool _is_new, double* values, void* data) noexcept with gil:
    cdef Bridge bridge = <Bridge>data
    try:
        return write(values, n, bridge.problem.gradient(read(x, n)), float64)
    except BaseException as error:
        return bridge.keep(error)


cdef Bool constraints(int n, double* x, Bool _is_new, int m, double* values, void* data) noexcept with gil:
    cdef Bridge bridge = <Bridge>data
    try:
        return write(values, m, bridge.problem.constraints(read(x, n)), float64)
    except BaseException as error:
        return bridge.keep(error)


cdef Bool jacobian(
    int n, double* x, Bool _is_new, int _m, int size, int* rows, int* columns, double* values, void* data,
) noexcept with gil:
    """Ipopt asks for the structure by passing no address for the values."""
    cdef Bridge bridge = <Bridge>data
    try:
        if values:
            return write(values, size, bridge.problem.jacobian(read(x, n)), float64)
        return not size or write_structure(rows, columns, size, bridge.problem.jacobianstructure())
    except BaseException as error:
        return bridge.keep(error)


cdef Bool hessian(
    int n, double* x, Bool _is_new, double factor, int m, double* lagrange, Bool _has_new_lagrange, int size,
    int* rows, int* columns, double* values, void* data,
) noexcept with gil:
    cdef Bridge bridge = <Bridge>data
    try:
        if values:
            return write(values, size, bridge.problem.hessian(read(x, n), read(lagrange, m), factor), float64)
        return not size or write_structure(rows, columns, size, bridge.problem.hessianstructure())
    except BaseException as error:
        return bridge.keep(error)


cdef Bool intermediate(
    int mode, int count, double value, double primal, double dual, double mu, double step,
    double regularisation, double dual_length, double primal_length, int trials, void* data,
) noexcept with gil:
    cdef Bridge bridge = <Bridge>data
    try:
        return bridge.error is None and bridge.intermediate(
            mode, count, value, primal, dual, mu, step, regularisation, dual_length, primal_length, trials
        ) is not False
    except BaseException as error:
        return bridge.keep(error)


# In the order of CreateIpoptProblem's arguments.
EVALUATORS = (
    <size_t>&objective, <size_t>&constraints, <size_t>&gradient, <size_t>&jacobian, <size_t>&hessian
)
INTERMEDIATE = <size_t>&intermediate
