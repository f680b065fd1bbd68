"""Reads the segments that follow the header of an `.nl` file."""

from cpython.array cimport array
from libc.math cimport INFINITY, isfinite

from .growing cimport push, push_real
from .scanner cimport Scanner
from .trees cimport TreeReader

from ...model.errors import InputError


cdef enum:
    REAL_SUFFIX = 4


class Complementarity(InputError):
    """Its argument is the row, for the caller to name."""


cdef class Segments:
    """Outputs are the rows and then the first objective. Later objectives are read and dropped."""

    cdef Scanner scanner
    cdef int n, m, objectives
    cdef Py_ssize_t missing_coefficients
    cdef readonly TreeReader trees
    cdef readonly array roots, linear_outputs, linear_columns, coefficients
    cdef readonly array variable_bounds, row_bounds, start_indices, start_values, dual_indices, dual_values
    cdef readonly dict suffixes
    cdef readonly bint maximize

    def __init__(self, Scanner scanner not None, int n, int m, int objectives, Py_ssize_t coefficients):
        self.scanner, self.trees = scanner, TreeReader(scanner, n)
        self.n, self.m, self.objectives, self.missing_coefficients = n, m, objectives, coefficients
        self.roots = array("i", [-1]) * (m + 1)
        self.linear_outputs, self.linear_columns, self.coefficients = array("i"), array("i"), array("d")
        self.variable_bounds, self.row_bounds = array("d"), array("d")
        self.start_indices, self.start_values = array("i"), array("d")
        self.dual_indices, self.dual_values = array("i"), array("d")
        self.suffixes = {}
        if not objectives:
            self.roots[m] = self.trees.constant(0)
        while scanner.has_more():
            self._read_segment(scanner.key())
        has_bounds = len(self.variable_bounds) + len(self.row_bounds) == 2 * (n + m)
        if self.missing_coefficients > 0 or not has_bounds or -1 in self.roots:
            raise InputError("the file ends before all that its header declares; write it again")

    cdef int _read_segment(self, int kind) except -1:
        cdef Scanner scanner = self.scanner
        cdef int index
        if kind == b"C":
            self._read_tree(self._index(self.m, "row"))
        elif kind == b"J":
            self._read_linear_part(self._index(self.m, "row"))
        elif kind == b"O":
            index = self._index(self.objectives, "objective")
            if scanner.integer() and not index:
                self.maximize = True
            self._read_tree(-1 if index else self.m)
        elif kind == b"G":
            self._read_linear_part(-1 if self._index(self.objectives, "objective") else self.m)
        elif kind == b"V":
            index, terms = scanner.count(), scanner.count()
            scanner.integer()
            self.trees.define(index, terms)
        elif kind == b"x":
            self._read_values(scanner.count(), self.n, self.start_indices, self.start_values, True)
        elif kind == b"d":
            self._read_values(scanner.count(), self.m, self.dual_indices, self.dual_values, True)
        elif kind == b"b":
            self._read_bounds(self.n, self.variable_bounds)
        elif kind == b"r":
            self._read_bounds(self.m, self.row_bounds)
        elif kind == b"k":
            for _ in range(scanner.count()):
                scanner.begin_record()
                scanner.integer()
        elif kind == b"S":
            self._read_suffix()
        elif kind == b"F":
            index, _kind, _count, name = scanner.count(), scanner.integer(), scanner.integer(), scanner.name()
            self.trees.functions[index] = name
        elif kind == b"L":
            raise InputError("logical constraints are not supported")
        else:
            raise InputError(f"unknown segment {chr(kind)!r}")
        return 0

    cdef int _index(self, int limit, str what) except -1:
        cdef int index = self.scanner.integer()
        if not 0 <= index < limit:
            raise InputError(f"{what} {index} is out of range; the header declares {limit}")
        return index

    cdef int _read_tree(self, int output) except -1:
        if output >= 0 and self.roots.data.as_ints[output] >= 0:
            raise InputError("this row or objective already has an expression")
        cdef int root = self.trees.read()
        if output >= 0:
            self.roots.data.as_ints[output] = root
        return 0

    cdef int _read_linear_part(self, int output) except -1:
        cdef int column, count = self.scanner.count()
        cdef double value
        self.missing_coefficients -= count
        for _ in range(count):
            self.scanner.begin_record()
            column, value = self._index(self.n, "variable"), self.scanner.real()
            if not isfinite(value):
                raise InputError(f"the coefficient {value} is not a finite number")
            if output >= 0 and value:
                push(self.linear_outputs, output)
                push(self.linear_columns, column)
                push_real(self.coefficients, value)
        return 0

    cdef int _read_values(self, int count, int limit, array indices, array values, bint is_real) except -1:
        for _ in range(count):
            self.scanner.begin_record()
            push(indices, self._index(limit, "index"))
            push_real(values, self.scanner.real() if is_real else self.scanner.integer())
        return 0

    cdef int _read_suffix(self) except -1:
        kind, count, name = self.scanner.count(), self.scanner.count(), self.scanner.name()
        indices, values = self.suffixes[kind & 3, name] = array("i"), array("d")
        limit = (self.n, self.m, self.objectives, 1)[kind & 3]
        return self._read_values(count, limit, indices, values, kind & REAL_SUFFIX)

    cdef int _read_bounds(self, int count, array bounds) except -1:
        """Lower and upper in turn."""
        cdef int index, kind
        cdef double lower
        if len(bounds):
            raise InputError("these bounds are given twice")
        for index in range(count):
            kind = self.scanner.key()
            if kind == b"5" and bounds is self.row_bounds:
                raise Complementarity(index)
            if kind not in b"01234":
                raise InputError(f"unknown kind of bound {chr(kind)!r}")
            lower = self.scanner.real() if kind in b"024" else -INFINITY
            push_real(bounds, lower)
            push_real(bounds, self.scanner.real() if kind in b"01" else lower if kind == b"4" else INFINITY)
            self.scanner.expect_end()
        return 0
