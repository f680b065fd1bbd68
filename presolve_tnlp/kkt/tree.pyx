"""From an order of elimination to the tree of fronts."""

import numpy as np

from .cost cimport front_cost


cdef class Tree:
    """The elimination tree of the nodes, each a row or a pair, with cheap neighbours merged into fronts.

    `leaders` has the first row of each node, in the order of elimination. `cost` predicts the work.
    """

    cdef readonly double cost
    cdef readonly object partners
    cdef const int[::1] leaders, partner
    cdef int[::1] parent, width, height, merged_into

    def __init__(self, pattern, partners, const int[::1] leaders):
        self.partner = self.partners = partners
        self.leaders = leaders
        self.parent, self.width, self.height, self.merged_into = np.zeros((4, leaders.shape[0]), np.intc)
        self._count(pattern.starts, pattern.neighbours)
        self._amalgamate()

    cdef _count(self, const int[::1] starts, const int[::1] neighbours):
        """A row of L is the union of the paths from its entries up to itself."""
        cdef int nodes = self.leaders.shape[0], node, row, q, below, _member
        cdef int[::1] node_of = np.full(self.partner.shape[0], nodes, np.intc)
        cdef int[::1] seen = np.empty(nodes, np.intc)
        with nogil:
            for node in range(nodes):
                row, self.parent[node], seen[node] = self.leaders[node], -1, -1
                self.width[node] = 1 + (self.partner[row] >= 0)
                for _member in range(self.width[node]):
                    for q in range(starts[row], starts[row + 1]):
                        below = node_of[neighbours[q]]
                        while below < node and seen[below] != row:
                            seen[below] = row
                            self.height[below] += 1
                            if self.parent[below] < 0:
                                self.parent[below] = node
                            below = self.parent[below]
                    node_of[row], row = node, self.partner[row]

    cdef void _amalgamate(self) noexcept nogil:
        cdef int nodes = self.leaders.shape[0], node, above
        cdef double alone
        for node in range(nodes):
            above, alone = self.parent[node], front_cost(self.width[node], self.height[node])
            if above >= 0 and (
                front_cost(self.width[above] + self.width[node], self.height[above])
                <= alone + front_cost(self.width[above], self.height[above])
            ):
                self.merged_into[node] = above
                self.width[above] += self.width[node]
            else:
                self.merged_into[node] = node
                self.cost += alone
        for node in range(nodes - 1, -1, -1):
            self.merged_into[node] = self.merged_into[self.merged_into[node]]

    def fronts(self):
        """Children first: the rows in order, and each front's `firsts` row there, `heights` and `parents`."""
        cdef int nodes = self.leaders.shape[0], size = self.partner.shape[0], count = 0, node, above, f, row
        cdef int[::1] family = np.zeros(nodes + 1, np.intc), front_of = np.empty(nodes + 1, np.intc)
        for node in range(nodes):
            if self.merged_into[node] == node:
                family[node] += 1
                family[self.front_above(node)] += family[node]
                count += 1
        rows, per_front = np.empty(size, np.intc), np.zeros((3, count + 1), np.intc)
        cdef int[::1] order = rows, firsts = per_front[0], heights = per_front[1], parents = per_front[2]
        with nogil:
            # From here on `family` is where the next subtree under a front ends.
            front_of[nodes] = -1
            for node in range(nodes - 1, -1, -1):
                if self.merged_into[node] == node:
                    above = self.front_above(node)
                    f = front_of[node] = family[above] - 1
                    family[above] -= family[node]
                    family[node] = f
                    firsts[f], heights[f], parents[f] = self.width[node], self.height[node], front_of[above]
            for f in range(count):
                firsts[f + 1] += firsts[f]
            for node in range(nodes - 1, -1, -1):
                f, row = front_of[self.merged_into[node]], self.leaders[node]
                if self.partner[row] >= 0:
                    firsts[f] -= 1
                    order[firsts[f]] = self.partner[row]
                firsts[f] -= 1
                order[firsts[f]] = row
        return rows, per_front[0], per_front[1, :count], per_front[2, :count]

    cdef inline int front_above(self, int node) noexcept nogil:
        return self.leaders.shape[0] if self.parent[node] < 0 else self.merged_into[self.parent[node]]
