cimport cython
from cpython.array cimport array

from .scanner cimport Scanner


@cython.final
cdef class TreeReader:
    cdef Scanner scanner
    cdef int n
    cdef readonly array nodes, constants
    cdef readonly dict texts, functions
    cdef readonly set calls
    cdef dict defined
    cdef array operands, pending

    cdef int read(self) except -1
    cdef int define(self, int index, int linear_terms) except -1
    cdef int constant(self, double value) except -1
    cdef int _add(self, int code, int left, int right=*) except -1
    cdef int _open(self, int key) except -1
    cdef int _leaf(self, int key) except -1
    cdef int _variable(self, int index) except -1
    cdef int _combine(self, int code, int* operands, int count) except -1
    cdef int _count(self, int code, int* operands, int count) except -1
    cdef int _fold(self, int code, int* operands, int count) except -1
    cdef int _choose(self, int condition, int when_true, int when_false) except -1
    cdef int _call(self, int function, int* operands, int count) except -1
    cdef int _piecewise(self) except -1
    cdef int _all_different(self, int* operands, int count) except -1
    cdef int _text_number(self, int node) except -1
    cdef bint _is_text(self, int node) noexcept
