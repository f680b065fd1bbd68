cdef struct Shape:
    int first, width  # its own variables, which are numbered in the order of elimination
    int height  # how many later variables it updates
    int shared  # how many of those belong to its parent
    int parent, child, sibling  # -1 if there is none
    int first_entry, end_entry  # the entries of the matrix in its own columns
    Py_ssize_t below  # where those later variables are listed
    Py_ssize_t update  # where its update waits for the parent

cdef struct Entry:
    int source, row, column


cdef class Layout:
    cdef readonly int size, count
    cdef readonly double cost
    cdef readonly Py_ssize_t strip_rows, update_room, tallest
    cdef readonly object order
    cdef Shape* shapes
    cdef Entry* entries
    cdef int entry_count
    cdef int[::1] below
    cdef unsigned char[::1] roles

    cdef _shape(self, const int[::1] firsts, const int[::1] heights, const int[::1] parents)
    cdef _fill(self, pattern, const int[::1] partner)
