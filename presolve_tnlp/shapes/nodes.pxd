# The nodes of a tape, and the walk over them.

cimport numpy as cnp
from numpy cimport ndarray

from ..numerics.views cimport converted


# CasADi's numbers.
cdef enum:
    ADD = 1
    SUB = 2
    MUL = 3
    DIV = 4
    NEG = 5
    EXP = 6
    LOG = 7
    POW = 8
    CONSTPOW = 9
    SQRT = 10
    SQ = 11
    TWICE = 12
    SIN = 13
    COS = 14
    TAN = 15
    ASIN = 16
    ACOS = 17
    ATAN = 18
    LT = 19
    LE = 20
    EQ = 21
    NE = 22
    NOT = 23
    AND = 24
    OR = 25
    FLOOR = 26
    CEIL = 27
    FMOD = 28
    FABS = 29
    SIGN = 30
    COPYSIGN = 31
    IF_ELSE_ZERO = 32
    ERF = 33
    FMIN = 34
    FMAX = 35
    INV = 36
    SINH = 37
    COSH = 38
    TANH = 39
    ASINH = 40
    ACOSH = 41
    ATANH = 42
    ATAN2 = 43
    CONST = 44
    INPUT = 45
    OUTPUT = 46
    PARAMETER = 47
    ERFINV = 86
    LOG1P = 93
    EXPM1 = 94
    HYPOT = 95
    REMAINDER = 97


cdef struct Node:
    # An operation has earlier nodes as operands, and b = -1 if it takes one. A leaf has its place in a.
    int code, a, b


cdef struct Walk:
    # The first three have room for every node. A new `visit` forgets what has been seen.
    int* seen
    int* stack
    int* order
    int visit


cdef inline bint is_leaf(int code) noexcept nogil:
    return CONST <= code <= PARAMETER


cdef inline ndarray as_cells(object values):
    return converted(values, cnp.NPY_INT)


cdef inline ndarray zero_cells(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_INT, 0)


cdef inline int* cells(ndarray array) noexcept nogil:
    return <int*>cnp.PyArray_DATA(array)


cdef inline int* held_cells(list held, Py_ssize_t size) except NULL:
    """Zeros that live as long as `held`."""
    held.append(zero_cells(size))
    return cells(held[len(held) - 1])


cdef inline Walk new_walk(list held, Py_ssize_t size) except *:
    return Walk(held_cells(held, size), held_cells(held, size), held_cells(held, size), 0)


cdef inline int descend(Walk* walk, const Node* nodes, int root) noexcept nogil:
    """Lists in `order` what `root` needs and the visit has not seen, operands first. Returns how many."""
    cdef int count = 0, depth = walk.seen[root] != walk.visit
    cdef Node node
    walk.stack[0] = root
    while depth:
        root = walk.stack[depth - 1]
        node = nodes[root]
        if not is_leaf(node.code) and walk.seen[node.a] != walk.visit:
            walk.stack[depth] = node.a
            depth += 1
        elif not is_leaf(node.code) and node.b >= 0 and walk.seen[node.b] != walk.visit:
            walk.stack[depth] = node.b
            depth += 1
        else:
            walk.seen[root], walk.order[count] = walk.visit, root
            count += 1
            depth -= 1
    return count
