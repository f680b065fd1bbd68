"""A greedy ordering on the quotient graph, with the approximate degrees of Amestoy, Davis and Duff.

An eliminated node becomes an element: the clique of its neighbours, stored as one list.
A node with a long list is brought up to date only now and then, so dense rows take linear time.
The longest lists of all are set aside to go last, since they would only blur the degrees of the others.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memmove

import numpy as np

from .clock import checkpoint

cdef enum:
    LONG_LIST = 64
    STINT = 1 << 20  # visits to nodes between two checkpoints

cdef enum State:
    LIVE, ELEMENT, GONE

cdef struct Node:
    Py_ssize_t start  # of its list: the elements that it touches, then its live neighbours
    int length, elements
    int weight  # with the nodes that were merged into it
    int degree  # a bound on the weight of its neighbours; for an element, the weight of its members
    int visit  # the last pivot that reached it
    int outside  # for an element: the weight of its members outside that pivot's clique
    State state
    int stage
    int patience  # for how many new elements there is room before its list

cdef struct Links:
    int bucket, before, after  # in the queue; the bucket is -1 outside it
    int follower, last  # the nodes that are eliminated with it
    int key, same_key, first_of_key  # for finding nodes with equal lists
    int seen


@cython.final
cdef class _Quotient:
    cdef Node* nodes
    cdef Links* links
    cdef int* lists
    cdef int* buckets
    cdef Py_ssize_t used, room, visits
    cdef int size, stage, lowest, queued, remaining, top, comparisons, done
    cdef bint by_fill

    def __cinit__(self, const int[::1] starts, const int[::1] weights):
        cdef int i
        self.size, self.room = weights.shape[0], starts[weights.shape[0]] + 2 * <Py_ssize_t>weights.shape[0]
        for i in range(self.size):
            self.top += weights[i]
            self.room += _patience(starts[i + 1] - starts[i])
        self.nodes = <Node*>calloc(self.size, sizeof(Node))
        self.links = <Links*>malloc(self.size * sizeof(Links))
        self.lists = <int*>malloc(self.room * sizeof(int))
        self.buckets = <int*>malloc((self.top + 1) * sizeof(int))
        if not (self.nodes and self.links and self.lists and self.buckets):
            raise MemoryError

    def __dealloc__(self):
        free(self.nodes)
        free(self.links)
        free(self.lists)
        free(self.buckets)

    cdef void load(
        self, const int[::1] starts, const int[::1] neighbours, const int[::1] weights, const int[::1] stages
    ) noexcept nogil:
        cdef int i, q
        cdef double longest = max(32.0, 10 * max(sqrt(self.size), starts[self.size] / max(self.size, 1.0)))
        cdef Node* node
        for i in range(self.top + 1):
            self.buckets[i] = -1
        for i in range(self.size):
            node = self.nodes + i
            node.start, node.weight, node.visit, node.stage = self.used, weights[i], -1, stages[i]
            self.links[i] = Links(-1, -1, -1, -1, i, 0, -1, -1, 0)
            if starts[i + 1] - starts[i] > longest:
                node.state = GONE
                continue
            self.remaining += node.weight
            for q in range(starts[i], starts[i + 1]):
                if starts[neighbours[q] + 1] - starts[neighbours[q]] <= longest:
                    self.lists[self.used + node.length] = neighbours[q]
                    node.length += 1
                    node.degree += weights[neighbours[q]]
            self.used += node.length + _patience(node.length)

    cdef void enqueue(self, int i, int clique) noexcept nogil:
        """`clique` is the weight of neighbours that are known to touch each other."""
        cdef double degree = self.nodes[i].degree
        cdef int bucket = self.nodes[i].degree
        if self.by_fill:
            bucket = <int>sqrt(max(0.0, degree * degree - <double>clique * clique) / self.nodes[i].weight)
        bucket = min(bucket, self.top)
        self.links[i].bucket, self.links[i].before, self.links[i].after = bucket, -1, self.buckets[bucket]
        if self.buckets[bucket] >= 0:
            self.links[self.buckets[bucket]].before = i
        self.buckets[bucket], self.lowest = i, min(self.lowest, bucket)
        self.queued += 1

    cdef void dequeue(self, int i) noexcept nogil:
        cdef Links* link = self.links + i
        if link.bucket < 0:
            return
        if link.after >= 0:
            self.links[link.after].before = link.before
        if link.before >= 0:
            self.links[link.before].after = link.after
        else:
            self.buckets[link.bucket] = link.after
        link.bucket = -1
        self.queued -= 1

    cdef void attach(self, int i, int leader) noexcept nogil:
        self.links[self.links[leader].last].follower = i
        self.links[leader].last = self.links[i].last
        self.nodes[i].state = GONE

    cdef int collect(self, int pivot, Py_ssize_t start, int length) noexcept nogil:
        cdef int weight = 0, i
        cdef Py_ssize_t q
        for q in range(start, start + length):
            i = self.lists[q]
            if self.nodes[i].state == LIVE and self.nodes[i].visit != pivot:
                self.nodes[i].visit, self.lists[self.used] = pivot, i
                self.used += 1
                weight += self.nodes[i].weight
                self.dequeue(i)
        return weight

    cdef void form_element(self, int pivot) noexcept nogil:
        cdef Node* node = self.nodes + pivot
        cdef Node* element
        cdef Py_ssize_t start = self.used, q
        node.state = ELEMENT
        node.degree = self.collect(pivot, node.start + node.elements, node.length - node.elements)
        for q in range(node.start, node.start + node.elements):
            element = self.nodes + self.lists[q]
            if element.state == ELEMENT:
                node.degree += self.collect(pivot, element.start, element.length)
                element.state = GONE
        node.start, node.length = start, self.used - start
        self.remaining -= node.weight

    cdef void measure_overlaps(self, int pivot) noexcept nogil:
        cdef Node* node
        cdef Node* element
        cdef Py_ssize_t k, q
        for k in range(self.nodes[pivot].start, self.used):
            node = self.nodes + self.lists[k]
            if node.patience:
                continue
            for q in range(node.start, node.start + node.elements):
                element = self.nodes + self.lists[q]
                element.outside = element.outside if element.visit == pivot else element.degree
                element.outside -= node.weight
                element.visit = pivot

    cdef void prune(self, int i, int pivot) noexcept nogil:
        """Drop from a list what the new element covers, and put that element in front."""
        cdef Node* node = self.nodes + i
        cdef Node* other
        cdef int* items = self.lists + node.start
        cdef int kept = 0, elements, q
        cdef Py_ssize_t degree = 0
        cdef unsigned int key = 0
        if node.patience:
            node.start, node.patience = node.start - 1, node.patience - 1
            node.length, node.elements, self.lists[node.start] = node.length + 1, node.elements + 1, pivot
            return
        self.visits += node.length
        for q in range(node.elements):
            other = self.nodes + items[q]
            if other.state == ELEMENT and other.outside > 0:
                degree, key, items[kept] = degree + other.outside, key + items[q], items[q]
                kept += 1
            else:
                other.state = GONE
        elements = kept
        for q in range(node.elements, node.length):
            other = self.nodes + items[q]
            if other.state == LIVE and other.visit != pivot:
                degree, key, items[kept] = degree + other.weight, key + items[q], items[q]
                kept += 1
        if kept == 0 and node.stage == self.stage:
            self.attach(i, pivot)
            self.nodes[pivot].degree -= node.weight
            self.remaining -= node.weight
            return
        items[kept] = items[elements]
        items[elements] = items[0]
        items[0] = pivot
        node.length, node.elements, node.degree = kept + 1, elements + 1, min(node.degree, degree)
        node.patience = _patience(node.length)
        if node.patience:
            memmove(items + node.patience, items, node.length * sizeof(int))
            node.start += node.patience
        key %= <unsigned int>self.size
        self.links[i].key, self.links[i].same_key = key, self.links[key].first_of_key
        self.links[key].first_of_key = i

    cdef void merge_twins(self, int i) noexcept nogil:
        """Merge the nodes with equal lists among the chain that starts at i."""
        cdef Node* node
        cdef Node* twin
        cdef int j, q
        while i >= 0 and self.links[i].same_key >= 0:
            node, j = self.nodes + i, self.links[i].same_key
            if node.state == LIVE:
                self.comparisons += 1
                for q in range(1, node.length):
                    self.links[self.lists[node.start + q]].seen = self.comparisons
                while j >= 0:
                    twin = self.nodes + j
                    if twin.state == LIVE and twin.length == node.length and twin.stage == node.stage:
                        for q in range(1, twin.length):
                            if self.links[self.lists[twin.start + q]].seen != self.comparisons:
                                break
                        else:
                            node.weight += twin.weight
                            self.attach(j, i)
                    j = self.links[j].same_key
            i = self.links[i].same_key

    cdef void eliminate(self, int pivot) noexcept nogil:
        cdef Node* element = self.nodes + pivot
        cdef Node* node
        cdef Py_ssize_t k, end
        cdef int i
        self.form_element(pivot)
        self.measure_overlaps(pivot)
        for k in range(element.start, self.used):
            self.prune(self.lists[k], pivot)
        for k in range(element.start, self.used):
            if self.nodes[self.lists[k]].state == LIVE:
                i = self.links[self.lists[k]].key
                self.merge_twins(self.links[i].first_of_key)
                self.links[i].first_of_key = -1
        end, self.used = self.used, element.start
        for k in range(element.start, end):
            i = self.lists[k]
            node = self.nodes + i
            if node.state == LIVE:
                node.degree = min(node.degree + element.degree, self.remaining) - node.weight
                self.lists[self.used] = i
                self.used += 1
                if node.stage == self.stage:
                    self.enqueue(i, element.degree - node.weight)
        element.length = self.used - element.start
        self.visits += 1 + element.length

    cdef int order_stage(self, int[::1] order) except -1 nogil:
        cdef int i
        for i in range(self.size):
            if self.nodes[i].state == LIVE and self.nodes[i].stage == self.stage:
                self.enqueue(i, 0)
        while self.queued:
            if self.used + self.size > self.room:
                self.grow()
            if self.visits > STINT:
                self.visits = 0
                with gil:
                    checkpoint()
            while self.buckets[self.lowest] < 0:
                self.lowest += 1
            i = self.buckets[self.lowest]
            self.dequeue(i)
            self.eliminate(i)
            while i >= 0:
                order[self.done], i = i, self.links[i].follower
                self.done += 1
        return 0

    cdef int grow(self) except -1 nogil:
        cdef int* grown = <int*>realloc(self.lists, 2 * self.room * sizeof(int))
        if not grown:
            raise MemoryError
        self.lists, self.room = grown, 2 * self.room
        return 0


cdef inline int _patience(int length) noexcept nogil:
    return max(0, length - LONG_LIST) // 8


def minimum_degree(
    const int[::1] starts, const int[::1] neighbours, const int[::1] weights, stages=None, bint by_fill=False
):
    """The nodes in the order of elimination, all of one stage before the next.

    `by_fill` prefers the least new fill per unit of weight to the least degree.
    """
    cdef _Quotient graph = _Quotient(starts, weights)
    cdef const int[::1] stage_of = np.zeros(graph.size, np.intc) if stages is None else stages
    cdef int count = 1 if stages is None else stages.max() + 1, last = graph.size, i
    result = np.empty(graph.size, np.intc)
    cdef int[::1] order = result
    graph.by_fill = by_fill
    with nogil:
        graph.load(starts, neighbours, weights, stage_of)
        for i in range(graph.size):
            if graph.nodes[i].state == GONE:
                last -= 1
                order[last] = i
        while graph.stage < count:
            graph.order_stage(order)
            graph.stage += 1
    return result
