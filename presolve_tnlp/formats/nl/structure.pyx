"""Single passes over an expression graph."""

from cpython.array cimport array

from . cimport operators as op
from .growing cimport push

import numpy as np


def depths(const int[:, ::1] nodes):
    """0 for a leaf, else one more than for the deepest operand."""
    result = np.zeros(nodes.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] depth = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(nodes.shape[0]):
            if nodes[k, 0] not in (op.VARIABLE, op.CONSTANT):
                depth[k] = 1 + max(depth[nodes[k, 1]], depth[max(nodes[k, 2], 0)])
    return result


def degrees(const int[:, ::1] nodes, const double[::1] constants):
    """Of each node as a polynomial, or 3 if that is more, or if it has a step, a kink or a call."""
    result = np.zeros(nodes.shape[0], dtype=np.uint8)
    cdef unsigned char[::1] degree = result
    cdef Py_ssize_t k
    cdef int code, left, right
    with nogil:
        for k in range(nodes.shape[0]):
            code = nodes[k, 0]
            if code in (op.VARIABLE, op.CONSTANT):
                degree[k] = code == op.VARIABLE
                continue
            left, right = degree[nodes[k, 1]], degree[nodes[k, 2]] if nodes[k, 2] >= 0 else 0
            if code in (op.PLUS, op.MINUS, op.NEGATE):
                degree[k] = max(left, right)
            elif code == op.TIMES:
                degree[k] = min(left + right, 3)
            elif code == op.DIVIDE:
                degree[k] = 3 if right else left
            elif code == op.POWER and nodes[nodes[k, 2], 0] == op.CONSTANT and left == 1:
                degree[k] = 2 if constants[nodes[nodes[k, 2], 1]] == 2 else 3
            else:
                degree[k] = 3 if left or right else 0
    return result


def upstream(const int[:, ::1] nodes, roots):
    """The mask of these nodes and all that feed them."""
    result = np.zeros(nodes.shape[0], dtype=np.uint8)
    result[roots] = 1
    cdef unsigned char[::1] is_reached = result
    cdef Py_ssize_t k
    with nogil:
        for k in reversed(range(nodes.shape[0])):
            if is_reached[k] and nodes[k, 0] not in (op.VARIABLE, op.CONSTANT):
                is_reached[nodes[k, 1]] = True
                if nodes[k, 2] >= 0:
                    is_reached[nodes[k, 2]] = True
    return result.view(bool)


def few_upstream(const int[:, ::1] nodes, roots):
    """These nodes and all that feed them, ascending, in a time that is in step with their number."""
    cdef unsigned char[::1] is_reached = np.zeros(nodes.shape[0], dtype=np.uint8)
    cdef array reached = array("i")
    cdef Py_ssize_t done = 0
    cdef int k
    for k in roots.tolist():
        _reach(k, is_reached, reached)
    while done < len(reached):
        k, done = reached.data.as_ints[done], done + 1
        if nodes[k, 0] not in (op.VARIABLE, op.CONSTANT):
            _reach(nodes[k, 1], is_reached, reached)
            _reach(nodes[k, 2], is_reached, reached)
    return np.sort(reached)


cdef inline int _reach(int k, unsigned char[::1] is_reached, array reached) except -1:
    if k >= 0 and not is_reached[k]:
        is_reached[k] = True
        push(reached, k)
    return 0
