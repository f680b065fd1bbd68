"""From an order of elimination to the tree of fronts."""

import numpy as np

from .cost cimport front_bytes, front_cost, panel_bytes

# Wider sets of columns become a chain of fronts, which bounds the panel.
cdef int MAX_WIDTH = 96


cdef class Tree:
    """The elimination tree of the nodes, each a row or a pair, with cheap neighbours merged into fronts.

    `leaders` has the first row of each node, in the order of elimination. `cost` predicts the work, and
    `bytes` the memory that a factorisation takes without delays.
    """

    cdef readonly double cost, bytes
    cdef readonly object partners
    cdef const int[::1] leaders, partner
    cdef int[::1] parent, width, height, merged_into
    cdef int[::1] inherited  # a bound on how many of its rows its children have

    def __init__(self, pattern, partners, const int[::1] leaders):
        self.partner = self.partners = partners
        self.leaders = leaders
        self.parent, self.width, self.height, self.merged_into = np.zeros((4, leaders.shape[0]), np.intc)
        self.inherited = np.zeros(leaders.shape[0], np.intc)
        self._count(pattern.starts, pattern.neighbours, self._link(pattern.starts, pattern.neighbours))
        self._amalgamate()
        self.bytes += 4.0 * pattern.entry_count

    cdef _link(self, const int[::1] starts, const int[::1] neighbours):
        """Find the parents by Liu's method. Returns each row's node."""
        cdef int nodes = self.leaders.shape[0], node, row, q, below, above, _member
        cdef int[::1] node_of = np.full(self.partner.shape[0], nodes, np.intc)
        cdef int[::1] ancestor = np.full(nodes, nodes, np.intc)
        with nogil:
            for node in range(nodes):
                row, self.parent[node] = self.leaders[node], -1
                self.width[node] = 1 + (self.partner[row] >= 0)
                for _member in range(self.width[node]):
                    for q in range(starts[row], starts[row + 1]):
                        below = node_of[neighbours[q]]
                        while below < node:
                            above, ancestor[below] = ancestor[below], node
                            if above == nodes:
                                self.parent[below] = node
                            below = above
                    node_of[row], row = node, self.partner[row]
        return node_of

    cdef _count(self, const int[::1] starts, const int[::1] neighbours, const int[::1] node_of):
        """The heights, after Gilbert, Ng and Peyton, in a time that does not grow with the fill.

        A row of L is the union of the paths from its entries up to itself. So it adds one at each entry,
        and takes one away where that path joins an earlier one. A height is the sum over a subtree.
        """
        cdef int nodes = self.leaders.shape[0], k, node, row, other, q, joint, _member
        cdef const int[::1] postorder = _postorder(self.parent)
        cdef int[::1] joined_to = np.arange(nodes, dtype=np.intc), latest = node_of.copy()
        with nogil:
            for k in range(nodes):
                node = postorder[k]
                row = self.leaders[node]
                for _member in range(self.width[node]):
                    for q in range(starts[row], starts[row + 1]):
                        other = neighbours[q]
                        if node_of[other] > node:
                            joint, latest[other] = latest[other], node
                            while joined_to[joint] != joint:
                                joined_to[joint] = joined_to[joined_to[joint]]
                                joint = joined_to[joint]
                            self.height[node] += 1
                            self.height[joint] -= 1
                            self.inherited[node] -= joint != node
                    row = self.partner[row]
                self.inherited[node] += self.width[node] + self.height[node]
                if self.parent[node] >= 0:
                    joined_to[node] = self.parent[node]
                    self.height[self.parent[node]] += self.height[node]

    cdef _amalgamate(self):
        """A node tries to join the sibling before it. What then stops growing tries to join its parent."""
        cdef int nodes = self.leaders.shape[0], node, above, sibling
        cdef double largest = 0.0
        cdef int[::1] last_child = np.full(nodes, -1, np.intc)
        with nogil:
            for node in range(nodes):
                self.merged_into[node], above = node, self.parent[node]
                if last_child[node] >= 0:
                    self._join_parent(last_child[node])
                if above >= 0:
                    sibling, last_child[above] = last_child[above], node
                    if sibling >= 0 and not self._join_sibling(sibling, node, self.inherited[above]):
                        self._join_parent(sibling)
            for node in range(nodes - 1, -1, -1):
                if self.merged_into[node] == node:
                    self.cost += self.cost_of(node)
                    self.bytes += front_bytes(self.width[node], self.height[node])
                    largest = max(largest, panel_bytes(self.width[node], self.height[node]))
                self.merged_into[node] = self.merged_into[self.merged_into[node]]
        self.bytes += largest

    cdef inline double cost_of(self, int node) noexcept nogil:
        return front_cost(self.width[node], self.height[node])

    cdef inline bint _join_sibling(self, int node, int sibling, int most_rows) noexcept nogil:
        """Only if a column gets cheaper than in either, or thin siblings would pile up in one front."""
        cdef int width = self.width[node] + self.width[sibling]
        cdef int height = min(self.height[node] + self.height[sibling], most_rows)
        cdef double each = self.cost_of(node) / self.width[node]
        each = min(each, self.cost_of(sibling) / self.width[sibling])
        if width > MAX_WIDTH or front_cost(width, height) > width * each:
            return False
        self.merged_into[node], self.width[sibling], self.height[sibling] = sibling, width, height
        return True

    cdef inline void _join_parent(self, int node) noexcept nogil:
        cdef int above = self.parent[node], width = self.width[above] + self.width[node]
        if width <= MAX_WIDTH and (
            front_cost(width, self.height[above]) <= self.cost_of(node) + self.cost_of(above)
        ):
            self.merged_into[node], self.width[above] = above, width

    def fronts(self):
        """Children first: the rows in order, and each front's `firsts` row there, `heights` and `parents`.

        Where siblings were merged, the height is an upper bound.
        """
        cdef int nodes = self.leaders.shape[0], count = 0, node, f, row
        cdef const int[::1] by_front
        cdef int[::1] front_of = np.empty(nodes, np.intc), tops = np.empty(nodes, np.intc)
        for node in range(nodes):
            if self.merged_into[node] == node:
                front_of[node], tops[count] = count, node
                count += 1
        rows, per_front = np.empty(self.partner.shape[0], np.intc), np.zeros((3, count + 1), np.intc)
        cdef int[::1] order = rows, firsts = per_front[0], heights = per_front[1], parents = per_front[2]
        for f in range(count):
            parents[f] = self.front_above(tops[f], front_of)
        by_front = _postorder(parents[:count])
        with nogil:
            for f in range(count - 1, -1, -1):
                node = tops[by_front[f]]
                front_of[node], firsts[f], heights[f] = f, self.width[node], self.height[node]
                parents[f] = self.front_above(node, front_of)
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

    cdef inline int front_above(self, int node, const int[::1] front_of) noexcept nogil:
        return -1 if self.parent[node] < 0 else front_of[self.merged_into[self.parent[node]]]


cdef _postorder(const int[::1] parent):
    """The nodes with each subtree in one piece, and its root last. Parents come after their children."""
    cdef int nodes = parent.shape[0], node, above
    cdef int[::1] family = np.zeros(nodes + 1, np.intc), order = np.empty(nodes, np.intc)
    with nogil:
        for node in range(nodes):
            family[node] += 1
            family[parent[node] if parent[node] >= 0 else nodes] += family[node]
        # From here on `family` is where the next subtree under a node ends.
        for node in range(nodes - 1, -1, -1):
            above = parent[node] if parent[node] >= 0 else nodes
            family[node], family[above] = family[above] - 1, family[above] - family[node]
            order[family[node]] = node
    return order
