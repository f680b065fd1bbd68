"""Splits an expression graph into sums of small terms, and groups the terms by their shape.

Each output is a sum: a constant, a linear part and weighted nonlinear terms. A shared node, or one too
large for a term, becomes an intermediate, which is such a sum too. One vector z holds the variables, the
intermediates and the outputs. It is filled in stages, and a sum takes its inputs from earlier stages.
"""

cimport cython
from cpython.array cimport array, resize_smart
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from . cimport operators as op
from .growing cimport push, push_real

import numpy as np


cdef struct Node:
    int code, left, right


cdef struct Note:
    # `inputs` and `steps` count what the node would add to a term; `place` is an intermediate's in z.
    int uses, purposes, level, inputs, steps, place
    bint stands_alone


cdef enum:
    UNPLACED = -1
    # A shared node this small is cheaper to repeat than to chain through. It is never a term's larger half.
    REPEATED_INPUTS = 4
    REPEATED_STEPS = 16


@cython.final
cdef class Splitter:
    cdef const Node* nodes
    cdef const double* numbers
    cdef Note* notes
    cdef object note_table
    cdef dict shapes
    cdef array shape, waiting, waiting_weights, found_nodes, found_sums, found_weights, found_groups
    cdef readonly array offsets, linear_sums, linear_inputs, coefficients
    cdef readonly array steps, term_inputs, term_constants, pair_inputs
    cdef readonly object stages, groups, term_sums, term_weights

    def __init__(self, int n, const int[:, ::1] nodes, const double[::1] constants, const int[::1] roots):
        self.nodes, self.numbers = <const Node*>&nodes[0, 0], &constants[0]
        self.note_table = np.zeros((nodes.shape[0], sizeof(Note) // sizeof(int)), dtype=np.intc)
        cdef int[:, ::1] table = self.note_table
        self.notes = <Note*>&table[0, 0]
        self.shapes, self.shape = {}, array("i")
        self.waiting, self.waiting_weights, self.offsets = array("i"), array("d"), array("d")
        self.found_nodes, self.found_sums = array("i"), array("i")
        self.found_weights, self.found_groups = array("d"), array("i")
        self.linear_sums, self.linear_inputs, self.coefficients = array("i"), array("i"), array("d")
        self.steps, self.term_inputs, self.term_constants = array("i"), array("i"), array("d")
        self.pair_inputs = array("i")

        self._count_uses(nodes.shape[0], roots)
        self._choose_intermediates(nodes.shape[0])
        intermediates = self._arrange_stages(n, roots.shape[0])
        self._split_sums(n, intermediates, roots)
        self._group_terms()
        self.note_table = None

    cdef void _count_uses(self, int size, const int[::1] roots) noexcept nogil:
        cdef int k
        cdef Node node
        for k in range(roots.shape[0]):
            self._use(roots[k], FOR_OBJECTIVE if k == roots.shape[0] - 1 else FOR_ROWS)
        for k in reversed(range(size)):
            node = self.nodes[k]
            if self.notes[k].uses and not _is_leaf(node):
                self._use(node.left, self.notes[k].purposes)
                if node.right >= 0:
                    self._use(node.right, self.notes[k].purposes)
                if node.code == op.TEXT or node.code == op.WHERE:
                    self.notes[node.left].stands_alone = True
                elif node.code == op.ARGUMENT and self.nodes[node.right].code != op.TEXT:
                    self.notes[node.right].stands_alone = True

    cdef inline void _use(self, int k, int purposes) noexcept nogil:
        self.notes[k].uses += 1
        self.notes[k].purposes |= purposes

    cdef void _choose_intermediates(self, int size) noexcept nogil:
        """A linear node leaves its operands whole, since a sum falls into its terms however long it is."""
        cdef int k
        cdef Node node
        cdef Note* note
        cdef Note* left
        cdef Note* right
        cdef bint is_small
        cdef Note absent = Note(0, 0, 0, 0, 0, 0, False)
        for k in range(size):
            node, note = self.nodes[k], &self.notes[k]
            if _is_leaf(node) or not note.uses:
                note.inputs, note.steps = node.code == op.VARIABLE, 1
                continue
            left, right = &self.notes[node.left], &self.notes[node.right] if node.right >= 0 else &absent
            if node.code not in (op.ARGUMENT, op.CALL) and not self._is_linear(node):
                while left.inputs + right.inputs > MAX_INPUTS:
                    self._set_apart(node.left if left.inputs > right.inputs else node.right)
                while left.steps + right.steps >= MAX_STEPS:
                    self._set_apart(node.left if left.steps > right.steps else node.right)
            note.inputs, note.steps = left.inputs + right.inputs, left.steps + right.steps + 1
            note.level = max(left.level, right.level)
            is_small = note.inputs <= REPEATED_INPUTS and note.steps <= REPEATED_STEPS
            if note.stands_alone or node.code == op.CALL or note.uses > 1 and not is_small:
                self._set_apart(k)

    cdef void _set_apart(self, int k) noexcept nogil:
        cdef Note* note = &self.notes[k]
        note.place, note.level, note.inputs, note.steps = UNPLACED, note.level + 1, 1, 1

    cdef _arrange_stages(self, int n, int outputs):
        """A stage is a range of z and its purposes. Returns the intermediates' nodes in their order."""
        _, purposes, levels, _, _, places, _ = self.note_table.T
        nodes = np.flatnonzero(places)
        keys = 4 * levels[nodes].astype(np.int64) + purposes[nodes]
        nodes = nodes[np.argsort(keys, kind="stable")]
        places[nodes] = n + np.arange(nodes.size)
        keys, counts = np.unique(keys, return_counts=True)
        counts, purposes = np.append(counts, [outputs - 1, 1]), np.append(keys % 4, [FOR_ROWS, FOR_OBJECTIVE])
        ends = n + np.cumsum(counts)
        self.stages = np.column_stack([ends - counts, ends, purposes]).astype(np.intc)
        return nodes.astype(np.intc)

    cdef int _split_sums(self, int n, const int[::1] intermediates, const int[::1] roots) except -1:
        cdef const int[:, ::1] stages = self.stages
        cdef int stage, place, first_output = n + intermediates.shape[0]
        for stage in range(stages.shape[0]):
            for place in range(stages[stage, 0], stages[stage, 1]):
                if place < first_output:
                    self._split(intermediates[place - n], place, stage)
                else:
                    self._split(roots[place - first_output], place, stage)
        return 0

    cdef int _split(self, int root, int place, int stage) except -1:
        cdef int k
        cdef double weight, offset = 0
        cdef Py_ssize_t last
        cdef Node node
        self._wait(root, 1)
        while len(self.waiting):
            last = len(self.waiting) - 1
            k, weight = self.waiting.data.as_ints[last], self.waiting_weights.data.as_doubles[last]
            resize_smart(self.waiting, last)
            resize_smart(self.waiting_weights, last)
            node = self.nodes[k]
            if node.code == op.CONSTANT:
                offset += weight * self.numbers[node.left]
            elif node.code == op.VARIABLE or self.notes[k].place not in (0, place):
                push(self.linear_sums, place)
                push(self.linear_inputs, self.notes[k].place or k)
                push_real(self.coefficients, weight)
            elif self._is_linear(node):
                self._distribute(node, weight)
            else:
                self._note_term(k, place, stage, weight)
        return push_real(self.offsets, offset)

    cdef inline int _wait(self, int k, double weight) except -1:
        push(self.waiting, k)
        return push_real(self.waiting_weights, weight)

    cdef bint _is_linear(self, Node node) noexcept nogil:
        if node.code == op.TIMES:
            return self._is_factor(node.left) or self._is_factor(node.right)
        if node.code == op.DIVIDE:
            return self._is_factor(node.right) and isfinite(1 / self._number(node.right))
        return node.code in (op.PLUS, op.MINUS, op.NEGATE)

    cdef int _distribute(self, Node node, double weight) except -1:
        if node.code == op.NEGATE:
            return self._wait(node.left, -weight)
        if node.code == op.DIVIDE:
            return self._wait(node.left, weight / self._number(node.right))
        if node.code == op.TIMES and self._is_factor(node.left):
            return self._wait(node.right, weight * self._number(node.left))
        if node.code == op.TIMES:
            return self._wait(node.left, weight * self._number(node.right))
        self._wait(node.right, weight if node.code == op.PLUS else -weight)
        return self._wait(node.left, weight)

    cdef inline bint _is_factor(self, int k) noexcept nogil:
        return self.nodes[k].code == op.CONSTANT and isfinite(self._number(k))

    cdef inline double _number(self, int k) noexcept nogil:
        return self.numbers[self.nodes[k].left]

    cdef int _note_term(self, int k, int place, int stage, double weight) except -1:
        resize_smart(self.shape, 1)
        self.shape.data.as_ints[0] = stage
        self._walk(k, True, False)
        key = self.shape.data.as_chars[: len(self.shape) * sizeof(int)]
        push(self.found_groups, self.shapes.setdefault(key, len(self.shapes)))
        push(self.found_nodes, k)
        push(self.found_sums, place)
        return push_real(self.found_weights, weight)

    cdef int _walk(self, int k, bint is_root, bint stores) except -1:
        """Append a term's operators and arities to `shape` in postfix order, or store its leaves."""
        cdef Node node = self.nodes[k]
        if node.code == op.CONSTANT:
            if stores:
                return push_real(self.term_constants, self.numbers[node.left])
        elif node.code == op.VARIABLE or self.notes[k].place and not is_root:
            if stores:
                return push(self.term_inputs, self.notes[k].place or k)
            node.code, node.right = op.VARIABLE, -1
        elif node.code == op.CALL:
            self._walk_arguments(node.left, stores)
        else:
            if node.code == op.POWER and self._is_factor(node.right) and self._number(node.right) == 2:
                node.code, node.right = op.SQUARE, -1
            self._walk(node.left, False, stores)
            if node.right >= 0:
                self._walk(node.right, False, stores)
        return 0 if stores else push(self.shape, 2 * node.code + (node.right >= 0))

    cdef int _walk_arguments(self, int k, bint stores) except -1:
        """The function's number, then each argument. A loop, as there may be very many."""
        chain = []
        while self.nodes[k].code == op.ARGUMENT:
            chain.append(self.nodes[k].right)
            k = self.nodes[k].left
        for k in [k, *reversed(chain)]:
            self._walk(k, False, stores)
        return 0

    cdef int _group_terms(self) except -1:
        """Stages were split in order, so the groups are in that order too."""
        cdef Group group
        cdef Py_ssize_t term, number = 0, first_term = 0
        order = np.argsort(self.found_groups, kind="stable")
        self.term_sums = np.asarray(self.found_sums)[order]
        self.term_weights = np.asarray(self.found_weights)[order]
        self.groups = np.zeros((len(self.shapes), sizeof(Group) // sizeof(int64_t)), dtype=np.int64)
        cdef int64_t[:, ::1] groups = self.groups
        cdef const int[::1] roots = np.asarray(self.found_nodes)[order]
        for shape, count in zip(self.shapes, np.bincount(self.found_groups).tolist()):
            group = self._new_group(array("i", shape), first_term, count)
            for term in range(first_term, first_term + count):
                self._walk(roots[term], True, True)
                self._store_pairs(group)
            group.pairs = (len(self.pair_inputs) // 2 - group.first_pair) // group.terms
            (<Group*>&groups[number, 0])[0] = group
            number, first_term = number + 1, first_term + count
        return 0

    cdef Group _new_group(self, array shape, Py_ssize_t first_term, Py_ssize_t terms) except *:
        cdef Group group = Group(
            shape[0], len(self.steps) // 6, len(shape) - 1, first_term, terms, len(self.term_inputs), 0,
            len(self.term_constants), 0, len(self.pair_inputs) // 2, 0, 0,
        )
        cdef int k, code
        cdef bint is_binary
        cdef Step* step
        resize_smart(self.steps, 6 * (group.first_step + group.steps))
        cdef Step* steps = <Step*>self.steps.data.as_ints + group.first_step
        results = []
        for k in range(group.steps):
            step, code = &steps[k], shape.data.as_ints[k + 1] // 2
            is_binary = shape.data.as_ints[k + 1] % 2
            if code == op.VARIABLE:
                step[0] = Step(code, group.inputs, 0, group.inputs, group.inputs + 1, group.inputs + 1)
                group.inputs += 1
            elif code == op.CONSTANT:
                step[0] = Step(code, group.constants, 0, group.inputs, group.inputs, group.inputs)
                group.constants += 1
            else:
                step.code, step.right = code, results.pop()
                step.left = results.pop() if is_binary else step.right
                step.first, step.middle = steps[step.left].first, steps[step.left].last
                step.last = group.inputs
                group.pair_bits |= -1 if code == op.CALL else _pair_bits(step[0])
            results.append(k)
        return group

    cdef int _store_pairs(self, Group group) except -1:
        cdef const int* inputs = self.term_inputs.data.as_ints + len(self.term_inputs) - group.inputs
        cdef Py_ssize_t a, b
        for a in range(group.inputs):
            for b in range(a + 1):
                if group.pair_bits < 0 or group.pair_bits >> pair_number(a, b) & 1:
                    push(self.pair_inputs, max(inputs[a], inputs[b]))
                    push(self.pair_inputs, min(inputs[a], inputs[b]))
        return 0


cdef inline bint _is_leaf(Node node) noexcept nogil:
    return node.code == op.VARIABLE or node.code == op.CONSTANT


cdef int64_t _pair_bits(Step step) noexcept:
    cdef int64_t bits = 0
    cdef int a, b
    for a in range(step.first, step.last):
        for b in range(step.first, a + 1):
            if (
                op.curves_left(step.code) if a < step.middle
                else op.curves_across(step.code) if b < step.middle
                else op.curves_right(step.code)
            ):
                bits |= <int64_t>1 << pair_number(a, b)
    return bits
