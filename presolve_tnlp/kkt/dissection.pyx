"""Nested dissection with multilevel vertex separators, after Karypis and Kumar."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from ..numerics.clock import checkpoint

from .heap cimport Heap, heap_clear, heap_pop, heap_set

cdef enum:
    SEPARATOR = 2  # the sides are 0 and 1
    COARSEST = 60
    LEAF_DEGREE = 4
    SEEDS = 4
    MAX_PASSES = 8

cdef double LARGEST_SIDE = 0.7


@cython.final
cdef class _Graph:
    cdef int size, total
    cdef int* starts
    cdef int* neighbours
    cdef int* strengths
    cdef int* weights
    cdef int* names  # in the whole graph
    cdef int* sides
    cdef int* coarse  # each node's number in the next coarser graph
    cdef int[::1] memory

    def __cinit__(self, Py_ssize_t nodes, Py_ssize_t links):
        self.memory = np.empty(5 * nodes + 2 * links + 2, np.intc)
        self.starts, self.weights = &self.memory[0], &self.memory[nodes + 1]
        self.names, self.sides = self.weights + nodes, self.weights + 2 * nodes
        self.coarse = self.weights + 3 * nodes
        self.neighbours, self.strengths = self.coarse + nodes, self.coarse + nodes + links
        self.starts[0] = 0

    cdef _Graph part(self, int side):
        cdef int i, q, count = 0, links = 0
        for i in range(self.size):
            if self.sides[i] == side:
                self.coarse[i], count = count, count + 1
                links += self.starts[i + 1] - self.starts[i]
        cdef _Graph part = _Graph(count, links)
        links = 0
        with nogil:
            for i in range(self.size):
                if self.sides[i] != side:
                    continue
                for q in range(self.starts[i], self.starts[i + 1]):
                    if self.sides[self.neighbours[q]] == side:
                        part.neighbours[links], part.strengths[links] = self.coarse[self.neighbours[q]], 1
                        links += 1
                part.weights[part.size], part.names[part.size] = self.weights[i], self.names[i]
                part.total += self.weights[i]
                part.size += 1
                part.starts[part.size] = links
        return part


@cython.final
cdef class _Bisector:
    cdef int[:, ::1] room
    cdef double[::1] keys
    cdef Heap heap
    cdef int* marks
    cdef int* pull
    cdef int* queue
    cdef int* best_sides
    cdef int* moves
    cdef unsigned long long state

    def __cinit__(self, int size):
        self.room, self.keys = np.full((8, size), -1, np.intc), np.empty(size)
        self.heap = Heap(0, &self.room[0, 0], &self.room[1, 0], &self.keys[0])
        self.marks, self.pull, self.queue = &self.room[2, 0], &self.room[3, 0], &self.room[4, 0]
        self.best_sides, self.moves = &self.room[5, 0], &self.room[6, 0]

    cdef inline int random_below(self, int limit) noexcept nogil:
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return ((self.state >> 32) * limit) >> 32

    cdef void match(self, _Graph graph, int* mates) noexcept nogil:
        """Pair nodes along strong links, in an order that is shuffled only locally, for the cache."""
        cdef int heaviest = 1 + 2 * graph.total // COARSEST, lonely = -1, k, i, j, q, strongest
        cdef bint is_light
        for k in range(graph.size):
            j = k - self.random_below(min(k + 1, 256))
            mates[k], self.queue[k] = -1, self.queue[j]
            self.queue[j] = k
        for k in range(graph.size):
            i, strongest = self.queue[k], 0
            if mates[i] >= 0:
                continue
            mates[i] = i
            for q in range(graph.starts[i], graph.starts[i + 1]):
                j = graph.neighbours[q]
                is_light = graph.weights[i] + graph.weights[j] <= heaviest
                if mates[j] < 0 and graph.strengths[q] > strongest and is_light:
                    mates[i], strongest = j, graph.strengths[q]
            mates[mates[i]] = i
        # The leaves of a star find no mate, so they pair with each other.
        for i in range(graph.size):
            lonely = -1
            for q in range(graph.starts[i], graph.starts[i + 1]):
                j = graph.neighbours[q]
                is_light = 2 * graph.weights[j] <= heaviest
                if mates[j] == j and is_light and graph.starts[j + 1] - graph.starts[j] <= LEAF_DEGREE:
                    if lonely >= 0:
                        mates[j], mates[lonely] = lonely, j
                    lonely = j if lonely < 0 else -1

    cdef _Graph coarsen(self, _Graph graph):
        cdef _Graph coarse = _Graph(graph.size, graph.starts[graph.size])
        cdef int* mates = self.pull
        cdef int links = 0, i, member, node, other, q
        with nogil:
            self.match(graph, mates)
            for i in range(graph.size):
                if mates[i] >= i:
                    graph.coarse[i] = graph.coarse[mates[i]] = coarse.size
                    self.marks[coarse.size] = -1
                    coarse.size += 1
            for i in range(graph.size):
                if mates[i] < i:
                    continue
                node, member = graph.coarse[i], i
                coarse.weights[node] = 0
                while member >= 0:
                    coarse.weights[node] += graph.weights[member]
                    for q in range(graph.starts[member], graph.starts[member + 1]):
                        other = graph.coarse[graph.neighbours[q]]
                        if self.marks[other] >= coarse.starts[node]:
                            coarse.strengths[self.marks[other]] += graph.strengths[q]
                        elif other != node:
                            self.marks[other] = links
                            coarse.neighbours[links], coarse.strengths[links] = other, graph.strengths[q]
                            links += 1
                    member = mates[member] if mates[member] > member else -1
                coarse.starts[node + 1] = links
            coarse.total = graph.total
        return coarse

    cdef int grow(self, _Graph graph, int seed, int limit) noexcept nogil:
        """Side 0 spreads from the seed to this weight, and its rim separates. Returns the last node taken."""
        cdef int head = 0, tail = 0, taken = 0, unreached = 0, i, q
        for i in range(graph.size):
            graph.sides[i] = 1
        while taken < limit:
            if head == tail:
                while graph.sides[seed] != 1:
                    seed, unreached = unreached, unreached + 1
                self.queue[tail], tail = seed, tail + 1
            i, head = self.queue[head], head + 1
            graph.sides[i], taken = 0, taken + graph.weights[i]
            for q in range(graph.starts[i], graph.starts[i + 1]):
                if graph.sides[graph.neighbours[q]] == 1:
                    graph.sides[graph.neighbours[q]], self.queue[tail] = SEPARATOR, graph.neighbours[q]
                    tail += 1
        return self.queue[head - 1]

    cdef inline void offer(self, _Graph graph, int i, int source) noexcept nogil:
        cdef int q
        self.pull[i] = -graph.weights[i]
        for q in range(graph.starts[i], graph.starts[i + 1]):
            if graph.sides[graph.neighbours[q]] == source:
                self.pull[i] += graph.weights[graph.neighbours[q]]
        heap_set(&self.heap, i, self.pull[i])

    cdef double push(self, _Graph graph, int target) noexcept nogil:
        """Move the separator away from one side, uphill too, and keep the best place. Returns its badness."""
        cdef int source = 1 - target, moved = 0, kept = 0, patience, i, j, q, r
        cdef int[3] weight = [0, 0, 0]
        for i in range(graph.size):
            weight[graph.sides[i]] += graph.weights[i]
            if graph.sides[i] == SEPARATOR:
                self.offer(graph, i, source)
        cdef double best = _badness(weight)
        patience = min(20 + 4 * self.heap.size, 600)
        while self.heap.size and moved - kept < patience and weight[target] < LARGEST_SIDE * graph.total:
            i = heap_pop(&self.heap)
            graph.sides[i], self.moves[moved], moved = target, i, moved + 1
            weight[target] += graph.weights[i]
            weight[SEPARATOR] -= graph.weights[i]
            for q in range(graph.starts[i], graph.starts[i + 1]):
                j = graph.neighbours[q]
                if graph.sides[j] != source:
                    continue
                graph.sides[j], self.moves[moved], moved = SEPARATOR, j, moved + 1
                weight[source] -= graph.weights[j]
                weight[SEPARATOR] += graph.weights[j]
                for r in range(graph.starts[j], graph.starts[j + 1]):
                    if graph.sides[graph.neighbours[r]] == SEPARATOR:
                        self.pull[graph.neighbours[r]] -= graph.weights[j]
                        heap_set(&self.heap, graph.neighbours[r], self.pull[graph.neighbours[r]])
                self.offer(graph, j, source)
            if _badness(weight) < best:
                best, kept = _badness(weight), moved
        heap_clear(&self.heap)
        while moved > kept:
            moved -= 1
            i = self.moves[moved]
            graph.sides[i] = SEPARATOR if graph.sides[i] == target else source
        return best

    cdef double refine(self, _Graph graph) noexcept nogil:
        cdef double before = self.push(graph, 0), after = before
        cdef int turn
        for turn in range(1, MAX_PASSES):
            after = self.push(graph, turn & 1)
            if after >= before:
                break
            before = after
        return after

    cdef double try_seed(self, _Graph graph, int seed, double best) noexcept nogil:
        """Leaves the better of this separator and the earlier best in `best_sides`."""
        cdef int i
        self.grow(graph, seed, graph.total // 2)
        cdef double badness = self.refine(graph)
        if badness < best:
            for i in range(graph.size):
                self.best_sides[i] = graph.sides[i]
        return min(badness, best)

    cdef int separate(self, _Graph graph, bint is_finest) except -1:
        checkpoint()
        cdef _Graph coarse = self.coarsen(graph) if graph.size > COARSEST else graph
        cdef double best = INFINITY
        cdef int i, _seed
        if coarse.size < 0.9 * graph.size:
            self.separate(coarse, False)
            with nogil:
                for i in range(graph.size):
                    graph.sides[i] = coarse.sides[graph.coarse[i]]
                best = self.refine(graph)
            if not is_finest:
                return 0
            with nogil:
                for i in range(graph.size):
                    self.best_sides[i] = graph.sides[i]
                # On a regular grid a wavefront from a corner beats what coarsening can see.
                self.try_seed(graph, self.grow(graph, 0, graph.total), best)
        else:
            for _seed in range(SEEDS):
                best = self.try_seed(graph, self.random_below(graph.size), best)
        for i in range(graph.size):
            graph.sides[i] = self.best_sides[i]


cdef inline double _badness(const int* weight) noexcept nogil:
    cdef double both = weight[0] + weight[1] + 1.0, skew = fabs(weight[0] - weight[1]) / both
    return (weight[SEPARATOR] + 0.01) / (1.0 - skew * skew)


def dissect(const int[::1] starts, const int[::1] neighbours, const int[::1] weights, int leaf_size):
    """A stage for each node: 0 in the leaves, and more in a separator than in all that it separates."""
    cdef int size = weights.shape[0], dense = max(32, <int>(10 * sqrt(size))), depth = 0, i
    cdef _Bisector bisector = _Bisector(size)
    cdef _Graph graph = _Graph(size, neighbours.shape[0])
    depths = np.full(size, size, np.intc)
    cdef int[::1] depth_of = depths
    graph.size = size
    for i in range(size):
        graph.starts[i + 1], graph.weights[i], graph.names[i] = starts[i + 1], weights[i], i
        # A node with one neighbour goes first at no cost, and needs no side.
        graph.sides[i] = SEPARATOR if starts[i + 1] - starts[i] > dense else starts[i + 1] - starts[i] <= 1
    for i in range(neighbours.shape[0]):
        graph.neighbours[i] = neighbours[i]
    level = [graph]
    while level:
        parts = []
        for graph in level:
            if depth:
                bisector.separate(graph, True)
            for i in range(graph.size):
                if graph.sides[i] == SEPARATOR:
                    depth_of[graph.names[i]] = depth
            parts += [graph.part(0), graph.part(1)] if depth else [graph.part(0)]
        depth += 1
        # A graph without good separators would shed a few nodes at a time.
        level = [graph for graph in parts if graph.size > leaf_size and 1.25**depth * leaf_size < 2 * size]
    return np.maximum(depth - depths, 0)
