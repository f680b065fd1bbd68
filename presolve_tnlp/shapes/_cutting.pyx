"""Opening each output of a tape into a weighted sum of terms, and listing the code of groups of terms."""

cimport cython
cimport numpy as cnp
from cpython.array cimport array, resize_smart
from cpython.object cimport Py_SIZE
from numpy cimport ndarray

from ..formats.nl.growing cimport push, push_real
from ..numerics.views cimport as_floats, floats, ints, length, zero_floats, zero_ints
from .nodes cimport (
    ADD, CONST, DIV, INPUT, MUL, NEG, OUTPUT, PARAMETER, SUB, TWICE, Node, Walk, as_cells, cells, descend,
    held_cells, is_leaf, new_walk, zero_cells,
)

cnp.import_array()

cdef enum:
    # A node of at most SMALL operations with MANY users, such as a step T / N, is copied for each of them.
    SMALL = 32
    MANY = 16
    # A sum of so many nodes is opened even if it is shared, or multiplied by something small.
    LONG = 32
    # Opening shared sums may visit the tape so many times over.
    REVISITS = 4


@cython.final
cdef class Terms:
    """Term t is node `tops[t]`, times its factors and `weights[t]`, in output `outputs[t]`.

    The first `n` inputs are the variables. The objective is output 0.
    """

    cdef readonly array outputs, tops, weights
    cdef array first_factors, factors, code, places
    cdef list held
    cdef const Node* nodes
    cdef const double* constants
    cdef int* uses
    cdef int* sizes
    cdef int* inner
    cdef int* local
    cdef Walk walk
    cdef int count, constant_count, n

    def __init__(self, nodes, constants, roots, int n):
        cdef ndarray table = as_cells(nodes), values = as_floats(constants), ends = as_cells(roots)
        self.held, self.n = [table, values], n
        self.nodes, self.count = <Node*>cells(table), length(table) // 3
        self.constants, self.constant_count = floats(values), length(values)
        self.uses, self.sizes = held_cells(self.held, self.count), held_cells(self.held, self.count)
        self.inner, self.local = held_cells(self.held, self.count), held_cells(self.held, self.count)
        self.walk = new_walk(self.held, self.count)
        self.outputs, self.tops, self.weights = array("i"), array("i"), array("d")
        self.first_factors, self.factors = array("i"), array("i")
        self.measure(ends)
        if self.choose_sums(ends, True) > REVISITS * <double>self.count:
            self.choose_sums(ends, False)
        self.open_sums(ends)

    cdef void measure(self, ndarray roots) noexcept:
        cdef Node node
        cdef int k
        for k in range(self.count):
            node = self.nodes[k]
            if not is_leaf(node.code):
                self.uses[node.a] += 1
                self.sizes[k] = 1 + self.sizes[node.a]
                if node.b >= 0:
                    self.uses[node.b] += 1
                    self.sizes[k] += self.sizes[node.b]
                self.sizes[k] = min(self.sizes[k], SMALL + 1)
        for k in range(length(roots)):
            self.uses[cells(roots)[k]] += 1

    cdef double choose_sums(self, ndarray roots, bint opens_shared) except -1:
        """Sets `inner` to the operand in which a node is opened, or -1. Returns the visits that it takes."""
        cdef ndarray held = zero_floats(self.count)
        cdef double* visits = floats(held)
        cdef double total = 0
        cdef Node node
        cdef int k, inner
        for k in range(self.count):
            node, inner, visits[k] = self.nodes[k], -1, 1
            if node.code in (ADD, SUB, NEG, TWICE):
                inner = node.a
            elif node.code in (MUL, DIV) and self.scales(node.b, visits[node.a]):
                inner = node.a
            elif node.code == MUL and self.scales(node.a, visits[node.b]):
                inner = node.b
            if inner >= 0:
                visits[k] += visits[inner] + (visits[node.b] if node.code in (ADD, SUB) else 0)
            if self.uses[k] > 1 and not (opens_shared and visits[k] >= LONG):
                inner, visits[k] = -1, 1
            self.inner[k] = inner
        for k in range(length(roots)):
            total += visits[cells(roots)[k]]
        return total

    cdef inline bint scales(self, int factor, double visits) noexcept:
        return self.nodes[factor].code == CONST or visits >= LONG and self.sizes[factor] <= SMALL

    cdef int open_sums(self, ndarray roots) except -1:
        cdef ndarray held = zero_floats(self.count)
        cdef double* weights = floats(held)
        cdef int* waiting = self.walk.stack
        cdef int* factors = self.walk.order
        cdef int output, depth, top, other
        cdef Node node
        for output in range(length(roots)):
            depth, waiting[0], weights[0], factors[0] = 0, cells(roots)[output], 1, -1
            while depth >= 0:
                top = waiting[depth]
                node, waiting[depth] = self.nodes[top], self.inner[top]
                if self.inner[top] < 0:
                    push(self.outputs, output)
                    push(self.tops, top)
                    push_real(self.weights, weights[depth])
                    push(self.first_factors, factors[depth])
                    depth -= 1
                elif node.code in (ADD, SUB):
                    waiting[depth], waiting[depth + 1] = node.b, node.a
                    weights[depth + 1], factors[depth + 1] = weights[depth], factors[depth]
                    weights[depth] *= 1 if node.code == ADD else -1
                    depth += 1
                elif node.code in (NEG, TWICE):
                    weights[depth] *= -1 if node.code == NEG else 2
                else:
                    other = node.b if self.inner[top] == node.a else node.a
                    if self.nodes[other].code != CONST:
                        # A list of nodes: the operator, the factor, and the next in the list.
                        append(self.factors, node.code, other, factors[depth])
                        factors[depth] = Py_SIZE(self.factors) // 3 - 1
                    elif node.code == MUL:
                        weights[depth] *= self.constants[self.nodes[other].a]
                    else:
                        weights[depth] /= self.constants[self.nodes[other].a]
        return 0

    def connected(self):
        """A label for each term. Terms that share an operation have the same."""
        cdef ndarray held = zero_cells(self.count), labels = zero_ints(len(self.tops))
        cdef int* parents = cells(held)
        cdef int k, top
        cdef Node node
        for k in range(self.count):
            parents[k] = -1
        for k in range(len(self.tops)):
            top = self.tops.data.as_ints[k]
            parents[top] = top if self.joins(top) else -1
        for k in reversed(range(self.count)):
            node = self.nodes[k]
            if parents[k] >= 0 and self.joins(node.a):
                unite(parents, node.a, k)
            if parents[k] >= 0 and node.b >= 0 and self.joins(node.b):
                unite(parents, node.b, k)
        for k in range(len(self.tops)):
            top = self.tops.data.as_ints[k]
            ints(labels)[k] = root_of(parents, top) if parents[top] >= 0 else self.count + k
        return labels

    cdef inline bint joins(self, int k) noexcept:
        return not is_leaf(self.nodes[k].code) and (self.uses[k] < MANY or self.sizes[k] > SMALL)

    def supports(self, chosen, long long budget):
        """A hash of each chosen term's set of inputs, or None if that takes over `budget` visits."""
        cdef ndarray terms = as_cells(chosen), hashes = zero_ints(length(terms))
        cdef size_t mixed
        cdef int t, k, count
        for t in range(length(terms)):
            self.walk.visit += 1
            count = descend(&self.walk, self.nodes, self.tops.data.as_ints[cells(terms)[t]])
            budget -= count
            if budget < 0:
                return None
            for k in range(count):
                if self.nodes[self.walk.order[k]].code == INPUT:
                    mixed = <size_t>(self.walk.order[k] + 1) * 2654435761U
                    (<size_t*>ints(hashes))[t] += mixed * (mixed ^ mixed >> 15)
        return hashes

    def listed(self, order, starts):
        """Of the elements `order[starts[e]:starts[e + 1]]`: their distinct codes, and which each has.

        Also the places that their leaves and outputs stand for, in a row, and where each element's begin.
        """
        cdef ndarray terms = as_cells(order), bounds = as_cells(starts)
        cdef int e, count = length(bounds) - 1
        cdef ndarray shapes = zero_ints(count), firsts = zero_ints(count)
        cdef dict known = {}
        self.code, self.places = array("i"), array("i")
        for e in range(count):
            ints(firsts)[e] = Py_SIZE(self.places)
            self.list_element(cells(terms) + cells(bounds)[e], cells(bounds)[e + 1] - cells(bounds)[e])
            code = self.code.data.as_chars[:Py_SIZE(self.code) * sizeof(int)]
            ints(shapes)[e] = known.setdefault(code, len(known))
        return list(known), shapes, self.places, firsts

    cdef int list_element(self, const int* terms, int count) except -1:
        """An OUTPUT has b = 0 or 1 for a share of the objective or a row, and 2 more for a term's value."""
        cdef const int* outputs = self.outputs.data.as_ints
        cdef int k, t, made, link, total = -1
        cdef Node factor
        self.walk.visit += 1
        resize_smart(self.code, 0)
        for k in range(count):
            t = terms[k]
            made, link = self.list_below(self.tops.data.as_ints[t]), self.first_factors.data.as_ints[t]
            if not is_leaf(self.nodes[self.tops.data.as_ints[t]].code):
                self.placed(OUTPUT, made, 2 + (outputs[t] > 0), t)
            while link >= 0:
                factor = (<Node*>self.factors.data.as_ints)[link]
                made, link = append(self.code, factor.code, made, self.list_below(factor.a)), factor.b
            made = append(self.code, MUL, self.placed(CONST, 0, 0, self.constant_count + t), made)
            total = made if total < 0 else append(self.code, ADD, total, made)
            if k + 1 == count or outputs[terms[k + 1]] != outputs[t]:
                self.placed(OUTPUT, total, outputs[t] > 0, outputs[t])
                total = -1
        return 0

    cdef int list_below(self, int top) except -1:
        cdef int k, at, a
        cdef Node node
        for k in range(descend(&self.walk, self.nodes, top)):
            at = self.walk.order[k]
            node = self.nodes[at]
            if not is_leaf(node.code):
                a = self.operand(node.a)
                self.local[at] = append(self.code, node.code, a, self.operand(node.b) if node.b >= 0 else -1)
            elif node.code == INPUT and node.a < self.n:
                self.local[at] = self.placed(INPUT, 0, 0, node.a)
        return self.operand(top)

    cdef inline int operand(self, int k) except -1:
        """Each use of a constant or parameter is a leaf, so that chance equalities change no shape."""
        cdef Node node = self.nodes[k]
        if node.code == CONST or node.code == INPUT and node.a >= self.n:
            return self.placed(CONST if node.code == CONST else PARAMETER, 0, 0, node.a)
        return self.local[k]

    cdef inline int placed(self, int code, int a, int b, int place) except -1:
        push(self.places, place)
        return append(self.code, code, a, b)


cdef inline int append(array table, int code, int a, int b) except -1:
    cdef Py_ssize_t count = Py_SIZE(table) // 3
    resize_smart(table, 3 * count + 3)
    (<Node*>table.data.as_ints)[count] = Node(code, a, b)
    return count


cdef inline int root_of(int* parents, int k) noexcept:
    while parents[k] != k:
        parents[k] = parents[parents[k]]
        k = parents[k]
    return k


cdef inline void unite(int* parents, int operand, int user) noexcept:
    parents[operand if parents[operand] < 0 else root_of(parents, operand)] = root_of(parents, user)
