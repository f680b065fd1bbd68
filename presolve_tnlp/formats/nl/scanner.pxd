cimport cython


@cython.final
cdef class Scanner:
    cdef bytes data
    cdef const char* start
    cdef const char* at
    cdef const char* end
    cdef bint in_line
    cdef readonly bint is_binary
    cdef public bint swaps_bytes

    cdef bint has_more(self) noexcept
    cdef int begin_record(self) except -1
    cdef int key(self) except -1
    cdef int integer(self) except? -1
    cdef int count(self) except -1
    cdef double real(self) except? -1
    cdef double number(self, int key) except? -1
    cdef bytes name(self)
    cdef bytes text(self)
    cdef int expect_end(self) except -1
    cdef bint _find_line(self) noexcept
    cdef int _take(self, void* target, int size) except -1
    cdef bytes _take_bytes(self, Py_ssize_t size)
    cdef int _refuse(self, str wanted) except -1
