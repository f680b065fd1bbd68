# The tables that terms.pyx writes and sweeps.pyx reads.

from libc.stdint cimport int64_t


cdef enum:
    # The pairs of a term's inputs fit the bits of one word, and its registers the processor's cache.
    MAX_INPUTS = 10
    MAX_PAIRS = 55
    MAX_STEPS = 96

cdef enum:
    FOR_ROWS = 1
    FOR_OBJECTIVE = 2


cdef struct Step:
    # One node of a shape. Inputs `first` to `middle` lie under `left`, those up to `last` under `right`.
    # For an input or a constant, `left` is its number within the term.
    int code, left, right, first, middle, last


cdef struct Group:
    # The terms of one stage that have one shape. Steps, inputs, constants and pairs are counted per term.
    int64_t stage, first_step, steps, first_term, terms, first_input, inputs, first_constant, constants
    int64_t first_pair, pairs
    # Bit `pair_number(a, b)` is set if the term may have a second derivative in its inputs a and b.
    int64_t pair_bits


cdef inline Py_ssize_t pair_number(Py_ssize_t later, Py_ssize_t earlier) noexcept nogil:
    return later * (later + 1) // 2 + earlier
