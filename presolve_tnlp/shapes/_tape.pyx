"""The loops over a whole tape: reading it from CasADi's listing, merging equal nodes, and walking it."""

cimport numpy as cnp
from cpython.conversion cimport PyOS_string_to_double
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.string cimport strlen, strstr
from numpy cimport ndarray

from ..numerics.views cimport as_flags, flags, floats, head, length, new_floats, zero_flags
from .nodes cimport (
    ADD, CONST, INPUT, MUL, POW, Node, Walk, as_cells, cells, descend, held_cells, is_leaf, new_walk,
    zero_cells,
)

cnp.import_array()

cdef enum:
    LONGEST_FORM = 40


def read_listing(function, dict forms, list input_starts, list output_starts):
    """Nodes, constants and roots, by way of `export_code`. A ValueError if any line is not understood."""
    cdef str text = function.export_code("matlab")
    cdef int size = function.n_instructions(), registers = function.sz_w()
    cdef ndarray table = zero_cells(3 * size), constants = new_floats(size), held = zero_cells(registers)
    cdef ndarray roots = zero_cells(output_starts[len(output_starts) - 1])
    cdef Node* nodes = <Node*>cells(table)
    cdef int* latest = cells(held)
    cdef const char* at = strstr(PyUnicode_AsUTF8AndSize(text, NULL), b"\n  w")
    cdef int line, target, count = 0, constant_count = 0
    if at == NULL:
        fail()
    for line in range(size):
        expect(&at, b"\n  ")
        if accept(&at, b"argout_"):
            target = place(&at, output_starts, b"{")
            expect(&at, b"} = w")
            cells(roots)[target] = latest[number(&at, 0, registers)]
        else:
            expect(&at, b"w")
            target = number(&at, 0, registers)
            expect(&at, b" = ")
            if accept(&at, b"argin_"):
                nodes[count] = Node(INPUT, place(&at, input_starts, b"("), -1)
                expect(&at, b")")
            elif at[0] == c'-' or is_digit(at[0]) or begins(at, b"inf") or begins(at, b"nan"):
                floats(constants)[constant_count] = PyOS_string_to_double(at, <char**>&at, NULL)
                nodes[count] = Node(CONST, constant_count, -1)
                constant_count += 1
            else:
                nodes[count] = operation(&at, forms, latest, registers)
                # CasADi has two powers, which are written alike.
                if nodes[count].code == POW:
                    nodes[count].code = function.instruction_id(line)
            latest[target] = count
            count += 1
        expect(&at, b";")
    expect(&at, b"\n  varargout")
    return table[:3 * count].reshape(-1, 3), head(constants, constant_count), roots


cdef Node operation(const char** at, dict forms, const int* latest, int registers) except *:
    """Its form is its text without the numbers of the registers."""
    cdef char[LONGEST_FORM] form
    cdef int[2] operands = [-1, -1]
    cdef int size = 0, count = 0
    while at[0][0] and at[0][0] != c';' and size < LONGEST_FORM:
        form[size] = at[0][0]
        at[0] += 1
        if form[size] == c'w' and is_digit(at[0][0]) and count < 2:
            operands[count] = latest[number(at, 0, registers)]
            count += 1
        size += 1
    if (code := forms.get(form[:size])) is None:
        fail()
    return Node(code, operands[0], operands[1])


cdef int place(const char** at, list starts, const char* bracket) except -1:
    """Of a nonzero among all inputs or outputs. The listing counts from 1."""
    cdef int which = number(at, 0, len(starts) - 1), start = starts[which], stop = starts[which + 1]
    expect(at, bracket)
    return start + number(at, 1, stop - start + 1) - 1


cdef int number(const char** at, int least, Py_ssize_t limit) except -1:
    cdef long long value = 0
    cdef const char* start = at[0]
    while is_digit(at[0][0]) and value < limit:
        value = 10 * value + at[0][0] - c'0'
        at[0] += 1
    return value if at[0] != start and least <= value < limit else fail()


cdef inline bint is_digit(char letter) noexcept:
    return c'0' <= letter <= c'9'


cdef inline bint begins(const char* at, const char* word) noexcept:
    cdef int k = 0
    while word[k] and word[k] == at[k]:
        k += 1
    return not word[k]


cdef inline bint accept(const char** at, const char* word) noexcept:
    if not begins(at[0], word):
        return False
    at[0] += strlen(word)
    return True


cdef inline int expect(const char** at, const char* word) except -1:
    return 0 if accept(at, word) else fail()


cdef int fail() except -1:
    raise ValueError("the listing has a line of an unknown form")


def merged(nodes, int moving):
    """Equal inputs become one node, and so do equal nodes that depend on none of the first `moving` inputs.

    Returns the new nodes, the new place of each old one, and which of the new ones depend on those inputs.
    """
    cdef ndarray given = as_cells(nodes)
    cdef int size = length(given) // 3, count = 0, k
    cdef ndarray table = zero_cells(3 * size), positions = zero_cells(size), moves = zero_flags(size)
    cdef size_t slot, mask = (1 << int(2 * size).bit_length()) - 1
    cdef list held = []
    cdef int* slots = held_cells(held, mask + 1)
    cdef Node* kept = <Node*>cells(table)
    cdef Node node
    cdef bint is_moving
    for k in range(size):
        node = (<Node*>cells(given))[k]
        is_moving = node.code == INPUT and node.a < moving
        if not is_leaf(node.code):
            node.a, node.b = cells(positions)[node.a], cells(positions)[node.b] if node.b >= 0 else -1
            is_moving = flags(moves)[node.a] or node.b >= 0 and flags(moves)[node.b]
        cells(positions)[k] = count
        if node.code == INPUT or not is_moving:
            if node.code in (ADD, MUL) and node.a > node.b:
                node.a, node.b = node.b, node.a
            slot = (<size_t>node.a * 2654435761U + <size_t>node.b * 40503U + node.code) & mask
            while slots[slot] and not are_equal(kept[slots[slot] - 1], node):
                slot = (slot + 1) & mask
            slots[slot] = slots[slot] or count + 1
            cells(positions)[k] = slots[slot] - 1
        if cells(positions)[k] == count:
            kept[count], flags(moves)[count] = node, is_moving
            count += 1
    return table[:3 * count].reshape(-1, 3), positions, moves[:count]


cdef inline bint are_equal(Node this, Node that) noexcept:
    return this.code == that.code and this.a == that.a and this.b == that.b


def depths(nodes, counted):
    """For each node, the most `counted` nodes on one path from a leaf to it."""
    cdef ndarray table = as_cells(nodes), counts = as_flags(counted), result = zero_cells(length(counts))
    cdef int* depth = cells(result)
    cdef Node node
    cdef int k
    for k in range(length(result)):
        node = (<Node*>cells(table))[k]
        if not is_leaf(node.code):
            depth[k] = max(depth[node.a], depth[node.a if node.b < 0 else node.b])
        depth[k] += flags(counts)[k]
    return result


def needed(nodes, roots):
    """The nodes on which `roots` depend, operands first. They may be given in any order."""
    cdef ndarray table = as_cells(nodes), ends = as_cells(roots), order = zero_cells(length(table) // 3)
    cdef list held = []
    cdef Walk walk = new_walk(held, length(order))
    cdef int k, count = 0
    walk.visit = 1
    for k in range(length(ends)):
        walk.order = cells(order) + count
        count += descend(&walk, <Node*>cells(table), cells(ends)[k])
    return order[:count]
