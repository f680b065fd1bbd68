from .store cimport Store

cdef enum:
    LOOK_AHEAD = 64  # entries between the one that is assembled and the one that is fetched meanwhile

cdef enum Kind:
    BRANCH  # its update waits for its parent
    JOINT  # the last of a branch: its update is added to the trunk at once
    TRUNK  # it forms no update, and adds its product to its ancestors piece by piece

cdef struct Shape:
    int first, width  # its own variables, which are numbered in the order of elimination
    int height  # how many later variables it updates
    int shared  # how many of those belong to its parent
    int parent, child, sibling  # -1 if there is none
    int first_entry, end_entry  # the entries of the matrix in its own columns
    Kind kind
    Py_ssize_t below  # where those later variables are listed
    Py_ssize_t update  # where its update waits; in the trunk, where its columns collect their sums

# The columns of an update that belong to one front of the trunk, with all rows from the first of them on.
cdef struct Piece:
    int target, begin, end
    int shift  # row i is row `places[i] - shift` of the target
    Py_ssize_t places


cdef class Layout:
    cdef readonly int size, count
    cdef readonly double cost
    cdef readonly Py_ssize_t strip_rows, update_room, sums_room, panel_room, tallest
    cdef readonly object order
    cdef Shape* shapes
    cdef readonly tuple fingerprint  # of the pattern
    cdef int[::1] sources  # the triplets of its entries, front by front
    cdef int[::1] position, below
    cdef unsigned char[::1] roles
    cdef Store pieces, places
    cdef Py_ssize_t piece_count, place_count

    cdef _link(self, const int[::1] firsts, const int[::1] heights, const int[::1] parents)
    cdef _fill(self, pattern, const int[::1] partner, const int[::1] front_of)
    cdef _find_trunk(self)
    cdef _place_updates(self)
    cdef int _cut_update(self, Shape* shape, const int[::1] front_of) except -1


cdef inline Py_ssize_t sums_size(Shape* shape) noexcept nogil:
    """Nothing is added to a leaf."""
    return shape.width * <Py_ssize_t>(shape.width + shape.height) if shape.child >= 0 else 0
