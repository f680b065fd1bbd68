"""Reads the expression trees of an `.nl` file into one graph of unary and binary operators."""

cimport cython
from cpython.array cimport array, resize_smart

from . cimport operators as op
from .growing cimport push, push_real
from .scanner cimport Scanner

from ...model.errors import InputError


# The file's operators that are rewritten in terms of others.
cdef enum:
    EXCESS = 6
    IF_ELSE = 35
    SUM = 54
    COUNT = 59
    NUMBER_OF = 60
    NUMBER_OF_TEXTS = 61
    PIECEWISE = 64
    IF_TEXT = 65
    ALL = 70
    ANY = 71
    IMPLIES = 72
    IFF = 73
    ALL_DIFFERENT = 74
    SOME_SAME = 75

cdef enum:
    LIST = -1
    # Every pair of operands becomes a node.
    MAX_DIFFERENT = 64
    MAX_NODES = 500000000

# atleast, atmost, exactly and their negations compare with a count; 76 and 78 are powers with a constant.
cdef dict SYNONYMS = {
    62: op.LE, 63: op.GE, 66: op.EQ, 67: op.GT, 68: op.LT, 69: op.NE, 76: op.POWER, 78: op.POWER
}


@cython.final
cdef class TreeReader:
    """`nodes` holds an operator and two operands per node, each node after its operands.

    Nodes 0 to n - 1 are the variables. An absent operand is -1; a constant has its place in `constants`.
    """

    def __init__(self, Scanner scanner not None, int n):
        self.scanner, self.n = scanner, n
        self.nodes, self.constants = array("i", [op.VARIABLE, -1, -1]) * n, array("d")
        self.operands, self.pending = array("i"), array("i")
        self.defined, self.texts, self.functions, self.calls = {}, {}, {}, set()

    cdef int read(self) except -1:
        """One tree in prefix form. The stacks are our own, so that depth is no limit."""
        cdef int node, count
        cdef Py_ssize_t height, depth
        while True:
            node = self._open(self.scanner.key())
            self.scanner.expect_end()
            if node < MAX_NODES:
                push(self.operands, node)
            while len(self.pending):
                depth, height = len(self.pending) - 3, len(self.operands)
                count = self.pending.data.as_ints[depth + 1]
                if height - self.pending.data.as_ints[depth + 2] < count:
                    break
                node = self._combine(
                    self.pending.data.as_ints[depth], self.operands.data.as_ints + height - count, count
                )
                resize_smart(self.pending, depth)
                resize_smart(self.operands, height - count)
                push(self.operands, node)
            else:
                resize_smart(self.operands, 0)
                if self._is_text(node):
                    raise InputError("a string stands where a number is needed")
                return node

    cdef int define(self, int index, int linear_terms) except -1:
        cdef array terms = array("i")
        cdef int variable
        if index < self.n or index in self.defined:
            raise InputError(f"the number {index} of this defined variable is taken")
        for _ in range(linear_terms):
            self.scanner.begin_record()
            variable = self._variable(self.scanner.integer())
            push(terms, self._add(op.TIMES, self.constant(self.scanner.real()), variable))
        push(terms, self.read())
        self.defined[index] = self._fold(op.PLUS, terms.data.as_ints, len(terms))
        return 0

    cdef int constant(self, double value) except -1:
        push_real(self.constants, value)
        return self._add(op.CONSTANT, len(self.constants) - 1)

    cdef int _add(self, int code, int left, int right=-1) except -1:
        cdef Py_ssize_t size = len(self.nodes)
        if size // 3 >= MAX_NODES:
            raise InputError(f"the expressions are past the size limit of {MAX_NODES} operations")
        resize_smart(self.nodes, size + 3)
        cdef int* node = self.nodes.data.as_ints + size
        node[0], node[1], node[2] = code, left, right
        return size // 3

    cdef int _open(self, int key) except -1:
        """A leaf's node, or MAX_NODES after noting an operator that waits for its operands."""
        cdef int code, count
        if key == b"f":
            code, count = -1 - self.scanner.count(), self.scanner.count()
            if -1 - code not in self.functions:
                raise InputError(f"function {-1 - code} is not declared")
        elif key == b"o":
            code = self.scanner.count()
            if code == PIECEWISE:
                return self._piecewise()
            if code > 61:
                code = SYNONYMS.get(code, code)
            count = _operand_count(code)
            if count == LIST:
                self.scanner.begin_record()
                count = self.scanner.count()
                if not count:
                    raise InputError(f"operator o{code} needs at least one operand")
        else:
            return self._leaf(key)
        push(self.pending, code)
        push(self.pending, count)
        push(self.pending, len(self.operands))
        return MAX_NODES

    cdef int _leaf(self, int key) except -1:
        if key == b"v":
            return self._variable(self.scanner.integer())
        if key == b"h":
            number = self.texts.setdefault(self.scanner.text(), len(self.texts))
            return self._add(op.TEXT, self.constant(number))
        return self.constant(self.scanner.number(key))

    cdef int _variable(self, int index) except -1:
        if 0 <= index < self.n:
            return index
        if index not in self.defined:
            raise InputError(f"variable {index} is not defined")
        return self.defined[index]

    cdef int _combine(self, int code, int* operands, int count) except -1:
        cdef int k
        if code < 0:
            return self._call(-1 - code, operands, count)
        for k in range(count):
            if code == NUMBER_OF_TEXTS or code == IF_TEXT and k:
                operands[k] = self._text_number(operands[k])
            elif self._is_text(operands[k]):
                raise InputError(f"operator o{code} has a string where a number is needed")
        if code == SUM:
            return self._fold(op.PLUS, operands, count)
        elif code in (op.MIN, op.MAX):
            return self._fold(code, operands, count)
        elif code in (COUNT, NUMBER_OF, NUMBER_OF_TEXTS, ALL, ANY):
            return self._count(code, operands, count)
        elif code in (IF_ELSE, IMPLIES):
            return self._choose(operands[0], operands[1], operands[2])
        elif code == IF_TEXT:
            return self._add(op.TEXT, self._choose(operands[0], operands[1], operands[2]))
        elif code == IFF:
            return self._add(op.EQ, self._add(op.NOT, operands[0]), self._add(op.NOT, operands[1]))
        elif code == EXCESS:
            return self._add(op.MAX, self._add(op.MINUS, operands[0], operands[1]), self.constant(0))
        elif code == op.SQUARE:
            return self._add(op.POWER, operands[0], self.constant(2))
        elif code == ALL_DIFFERENT:
            return self._all_different(operands, count)
        elif code == SOME_SAME:
            return self._add(op.NOT, self._all_different(operands, count))
        return self._add(code, operands[0], operands[1] if count == 2 else -1)

    cdef int _count(self, int code, int* operands, int count) except -1:
        """The operators that test each of many operands."""
        cdef int k, zero = self.constant(0)
        if code in (NUMBER_OF, NUMBER_OF_TEXTS):
            for k in range(1, count):
                operands[k] = self._add(op.EQ, operands[0], operands[k])
            operands[0] = zero
        else:
            for k in range(count):
                operands[k] = self._add(op.NE, operands[k], zero)
        return self._fold(op.AND if code == ALL else op.OR if code == ANY else op.PLUS, operands, count)

    cdef int _fold(self, int code, int* operands, int count) except -1:
        """Combine many operands as a balanced tree, which keeps the graph shallow."""
        cdef int k
        while count > 1:
            for k in range(count // 2):
                operands[k] = self._add(code, operands[2 * k], operands[2 * k + 1])
            if count % 2:
                operands[count // 2] = operands[count - 1]
            count = (count + 1) // 2
        return operands[0]

    cdef int _choose(self, int condition, int when_true, int when_false) except -1:
        cdef int otherwise = self._add(op.WHERE, self._add(op.NOT, condition), when_false)
        return self._add(op.PLUS, self._add(op.WHERE, condition, when_true), otherwise)

    cdef int _call(self, int function, int* operands, int count) except -1:
        cdef int k, node = self.constant(function)
        cdef bint has_text = False
        for k in range(count):
            node = self._add(op.ARGUMENT, node, operands[k])
            has_text |= self._is_text(operands[k])
        self.calls.add((function, count, has_text))
        return self._add(op.CALL, node)

    cdef int _piecewise(self) except -1:
        """Slopes and breakpoints in turn, then a variable, for a function that is 0 at 0.

        As in AMPL's library, a breakpoint has the slope of its left side, but 0 that of its right.
        """
        cdef Scanner scanner = self.scanner
        cdef array terms = array("i")
        cdef int x, beyond
        scanner.begin_record()
        numbers = [scanner.number(scanner.key()) for _ in range(2 * <Py_ssize_t>scanner.count() - 1)]
        if not numbers or scanner.key() != b"v":
            raise InputError("a piecewise-linear term needs a slope, and must end in a variable")
        x, slope_left_of_zero = self._variable(scanner.integer()), numbers[0]
        for before, corner, after in zip(numbers[::2], numbers[1::2], numbers[2::2]):
            change, beyond = after - before, self._add(op.MINUS, x, self.constant(corner))
            if corner < 0:
                slope_left_of_zero += change
                change, beyond = -change, self._add(op.MIN, beyond, self.constant(0))
            elif corner > 0:
                beyond = self._add(op.MAX, self.constant(0), beyond)
            else:
                beyond = self._add(op.MAX, beyond, self.constant(0))
            push(terms, self._add(op.TIMES, self.constant(change), beyond))
        push(terms, self._add(op.TIMES, self.constant(slope_left_of_zero), x))
        return self._fold(op.PLUS, terms.data.as_ints, len(terms))

    cdef int _all_different(self, int* operands, int count) except -1:
        cdef array pairs = array("i", [self.constant(1)])
        cdef int first, second
        if count > MAX_DIFFERENT:
            raise InputError(f"alldiff is supported with up to {MAX_DIFFERENT} operands")
        for first in range(count):
            for second in range(first):
                push(pairs, self._add(op.NE, operands[first], operands[second]))
        return self._fold(op.AND, pairs.data.as_ints, len(pairs))

    cdef int _text_number(self, int node) except -1:
        if not self._is_text(node):
            raise InputError("a number stands where a string is needed")
        return self.nodes.data.as_ints[3 * node + 1]

    cdef bint _is_text(self, int node) noexcept:
        return self.nodes.data.as_ints[3 * node] == op.TEXT


cdef int _operand_count(int code) except 0:
    if code in (IF_ELSE, IF_TEXT, IMPLIES):
        return 3
    if code in (op.MIN, op.MAX, SUM, COUNT, NUMBER_OF, NUMBER_OF_TEXTS, ALL, ANY, ALL_DIFFERENT, SOME_SAME):
        return LIST
    if code <= EXCESS or op.OR <= code <= op.EQ or op.GE <= code <= op.NE:
        return 2
    if op.QUOTIENT <= code <= op.TRUNCATE or code in (op.ATAN2, op.SIGNED_POWER, IFF):
        return 2
    if op.FLOOR <= code <= op.NEGATE or code == op.NOT or op.curves_left(code):
        return 1
    raise InputError(f"operator o{code} is not supported")
