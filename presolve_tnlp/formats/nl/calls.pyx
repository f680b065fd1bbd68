"""Calls into libraries of AMPL's external functions. They keep the interpreter lock: few are thread-safe."""

from cpython.array cimport array, clone
from libc.math cimport NAN, isnan
from libc.stdlib cimport free, malloc

from . cimport operators as op
from .terms cimport Group, Step, pair_number

import atexit


cdef extern from "funcadd.h":
    ctypedef union Scratch:
        Scratch* earlier

    ctypedef struct Exports:
        pass

    ctypedef struct Arguments:
        int count, real_count, inputs, text_inputs
        int* places
        double* reals
        const char** texts
        double* gradient
        double* hessian
        char* is_constant
        void* context
        Exports* exports
        const char* error
        Scratch* scratch

    ctypedef double (*Function)(Arguments*) noexcept
    ctypedef void (*Cleanup)(void*) noexcept
    ctypedef void (*Register)(const char*, Function, int, int, void*, Exports*) noexcept
    ctypedef void (*AtExit)(Exports*, Cleanup, void*) noexcept

    void fill_exports(Exports*, Register, AtExit)
    void give_back(Scratch*)

ctypedef void (*Entry)(Exports*) noexcept

cdef Exports exports
cdef Arguments BLANK
cdef array REALS = array("d"), INTEGERS = array("i"), FLAGS = array("b")
cdef dict registered = {}
fill_exports(&exports, _register, _at_exit)


def functions_of(size_t entry):
    """Run a library's `funcadd_ASL`. By name: a function's address, context, kind and argument count."""
    registered.clear()
    (<Entry>entry)(&exports)
    return dict(registered)


cdef void _register(
    const char* name, Function function, int kind, int count, void* context, Exports* _exports
) noexcept:
    registered.setdefault(name, (<size_t>function, <size_t>context, kind, count))


cdef void _at_exit(Exports* _exports, Cleanup cleanup, void* context) noexcept:
    atexit.register(_clean_up, <size_t>cleanup, <size_t>context)


def _clean_up(size_t cleanup, size_t context):
    (<Cleanup>cleanup)(<void*>context)


cdef class Calls:
    """`functions` has a name, an address and a context by number. `error` is the first that was reported."""

    def __init__(self, dict functions not None, list texts not None):
        self.functions, self.texts = functions, texts

    cdef double call(
        self, const Group* group, const Step* steps, const double* inputs, const double* constants, int order,
        double* gradient, double* hessian,
    ) except? -1:
        """The value of one term, and up to this order its derivatives in its inputs."""
        cdef Py_ssize_t size = group.steps, k, a, b
        cdef array places = clone(INTEGERS, size, False), is_constant = clone(FLAGS, size, False)
        cdef array reals = clone(REALS, size, False), slopes = clone(REALS, size, True)
        cdef array curvatures = clone(REALS, pair_number(size, 0) if order > 1 else 0, True)
        # For each input, its place among the real arguments, or -1 if it chooses a string.
        cdef array real_of = clone(INTEGERS, size, False)
        cdef int* real = real_of.data.as_ints
        cdef Scratch scratch
        cdef Arguments arguments = BLANK
        cdef double value
        name, address, context = self.functions[<int>constants[0]]
        arguments.places = places.data.as_ints
        arguments.is_constant, arguments.reals = is_constant.data.as_chars, reals.data.as_doubles
        arguments.gradient = slopes.data.as_doubles if order else NULL
        arguments.hessian = curvatures.data.as_doubles if order > 1 else NULL
        arguments.context, arguments.exports, arguments.scratch = <void*><size_t>context, &exports, &scratch
        arguments.texts, scratch.earlier = <const char**>malloc(size * sizeof(char*)), NULL
        if not arguments.texts:
            raise MemoryError
        try:
            if not _gather(&arguments, steps, size, inputs, constants, self.texts, real):
                for k in range(pair_number(group.inputs, 0) if order > 1 else 0):
                    hessian[k] = NAN
                for k in range(group.inputs):
                    gradient[k] = NAN
                return NAN
            value = (<Function><size_t>address)(&arguments)
            # A leading ' or " says that only the first or the second derivatives are lacking.
            if arguments.error and order >= (arguments.error[0] == b"'") + 2 * (arguments.error[0] == b'"'):
                value, self.error = NAN, self.error or _describe(name, &arguments)
        finally:
            give_back(&scratch)
            free(arguments.texts)
        for a in range(group.inputs if order else 0):
            gradient[a] = slopes.data.as_doubles[real[a]] if real[a] >= 0 else 0
            for b in range(a + 1 if order > 1 else 0):
                k = pair_number(real[a], real[b]) if min(real[a], real[b]) >= 0 else -1
                hessian[pair_number(a, b)] = curvatures.data.as_doubles[k] if k >= 0 else 0
        return value


cdef bint _gather(
    Arguments* arguments, const Step* steps, Py_ssize_t size, const double* inputs, const double* constants,
    list texts, int* real_of,
) except -1:
    """False if an argument could not be evaluated. The first step is the function, the last the call."""
    cdef Py_ssize_t k
    cdef double value
    cdef bint is_input
    for k in range(1, size - 1):
        if steps[k].code == op.TEXT:
            continue
        is_input = steps[k].code == op.VARIABLE
        value = inputs[steps[k].left] if is_input else constants[steps[k].left]
        if isnan(value):
            return False
        if steps[k + 1].code == op.TEXT:
            arguments.texts[arguments.text_inputs] = <bytes>texts[<Py_ssize_t>value]
            arguments.text_inputs += 1
            arguments.places[arguments.count] = -arguments.text_inputs
        else:
            arguments.reals[arguments.real_count] = value
            arguments.is_constant[arguments.real_count] = not is_input
            arguments.places[arguments.count] = arguments.real_count
            arguments.real_count += 1
        if is_input:
            real_of[steps[k].left] = max(arguments.places[arguments.count], -1)
        arguments.count += 1
    arguments.inputs = arguments.count
    return True


cdef str _describe(str name, const Arguments* arguments):
    values = [
        f"{arguments.reals[place]:g}" if place >= 0
        else repr(arguments.texts[-1 - place].decode("utf-8", "replace"))
        for place in arguments.places[: arguments.count]
    ]
    message = arguments.error.decode("utf-8", "replace")
    mark = message[:1] if message[:1] in ("'", '"') else ""
    return f"can't evaluate {name}{mark}({', '.join(values)}): {message[len(mark):]}"
