cimport cython

from .crew cimport Crew
from .layout cimport Layout, Piece, Shape
from .pivots cimport Panel
from .store cimport Store

# Row i of one column of an update belongs at `column[places[i]]`.
cdef struct Target:
    double* column
    const int* places

cdef struct Product:
    double* left  # L, in blocks of `TALL` rows
    double* right  # L D, in blocks of `LINE` rows
    Target* targets
    Py_ssize_t height, depth
    Py_ssize_t lead  # the columns of its first part, which cover those of the parent

cdef struct Span:
    double* values
    Py_ssize_t size


@cython.final
cdef class Trunk:
    cdef double* sums
    cdef Layout layout
    cdef Piece* piece  # the next
    cdef Store targets
    cdef Store operands[2]  # one is filled while the crew reads the other
    cdef int turn
    cdef Product product
    cdef Span zeros
    cdef Crew crew

    cdef void begin(self, double* sums) noexcept nogil
    cdef void aim(self, int height) noexcept nogil
    cdef void add_update(self, const double* update, int height) noexcept nogil
    cdef bint add_product(self, Panel* panel, Shape* shape) noexcept nogil
