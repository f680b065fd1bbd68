"""Tying each constraint to a variable, so that an ordering keeps the likely 2x2 pivots together."""

from libc.math cimport fabs

import numpy as np

# A link of less than this share of its row's largest makes a poor pivot.
cdef double STRONG = 0.01
# The search for augmenting paths may look at each link this often on average.
cdef int EFFORT = 8


def pair_constraints(pattern, values):
    """Each row's partner, or -1. Short rows choose first, and prefer strong links to short columns."""
    cdef const int[::1] starts = pattern.starts, neighbours = pattern.neighbours, links = pattern.links
    cdef const double[::1] entries = values.entries
    cdef int size = pattern.size, variables = pattern.variables, row, q, j, chosen
    cdef Py_ssize_t k
    lengths = pattern.starts[variables + 1:] - pattern.starts[variables:size]
    cdef const Py_ssize_t[::1] by_length = lengths.argsort(kind="stable")
    partners = np.empty(size, np.intc)
    cdef int[::1] partner = partners
    partner[:] = -1
    cdef unsigned char[::1] is_strong = np.empty(neighbours.shape[0], np.uint8)
    cdef double peak, magnitude, merit, best
    with nogil:
        for k in range(size - variables):
            row, peak, best, chosen = variables + by_length[k], 0.0, 0.0, -1
            for q in range(starts[row], starts[row + 1]):
                peak = max(peak, fabs(entries[links[q]]))
            for q in range(starts[row], starts[row + 1]):
                j = neighbours[q]
                magnitude = fabs(entries[links[q]])
                is_strong[q] = magnitude > STRONG * peak
                merit = magnitude / (starts[j + 1] - starts[j])
                if is_strong[q] and partner[j] < 0 and merit > best:
                    best, chosen = merit, j
            if chosen >= 0:
                partner[row], partner[chosen] = chosen, row
    _augment(starts, neighbours, is_strong, partner, variables)
    return partners


cdef _augment(
    const int[::1] starts, const int[::1] neighbours, const unsigned char[::1] is_strong, int[::1] partner,
    int variables,
):
    """Find partners for the rows left over, along shortest paths of strong links."""
    cdef int size = partner.shape[0], root, row, q, j, free, head, tail
    cdef int[::1] reached_from = np.full(size, -1, np.intc), queue = np.empty(size, np.intc)
    cdef Py_ssize_t effort = EFFORT * <Py_ssize_t>neighbours.shape[0]
    with nogil:
        for root in range(variables, size):
            if partner[root] >= 0 or effort < 0:
                continue
            queue[0], head, tail, free = root, 0, 1, -1
            while head < tail and free < 0:
                row, head = queue[head], head + 1
                effort -= starts[row + 1] - starts[row]
                for q in range(starts[row], starts[row + 1]):
                    j = neighbours[q]
                    if is_strong[q] and reached_from[j] < 0:
                        reached_from[j] = row
                        if partner[j] < 0:
                            free = j
                            break
                        queue[tail], tail = partner[j], tail + 1
            # What a failed search reached stays marked: no later path leads through it.
            if free < 0:
                continue
            j = free
            for q in range(1, tail):
                queue[q] = partner[queue[q]]
            while j >= 0:
                row = reached_from[j]
                partner[j] = row
                partner[row], j = j, partner[row]
            reached_from[free] = -1
            for q in range(1, tail):
                reached_from[queue[q]] = -1


def merge_pairs(pattern, const int[::1] partner):
    """The graph with one node per pair or single row: `starts`, `neighbours`, `weights`, and its first row.

    A row whose only neighbour is its partner appears in no other front, so it adds no weight.
    """
    cdef const int[::1] starts = pattern.starts, neighbours = pattern.neighbours
    cdef int size = pattern.size, nodes = 0, count = 0, i, node, member, q, other
    per_node, joined = np.empty((3, size + 1), np.intc), np.empty(neighbours.shape[0], np.intc)
    cdef int[::1] node_starts = per_node[0], weights = per_node[1], leaders = per_node[2], adjacent = joined
    cdef int[::1] node_of = np.empty(size, np.intc), seen = np.full(size, -1, np.intc)
    with nogil:
        for i in range(size):
            if 0 <= partner[i] < i:
                node_of[i] = node_of[partner[i]]
            else:
                node_of[i], leaders[nodes] = nodes, i
                nodes += 1
        for node in range(nodes):
            node_starts[node], seen[node], weights[node], member = count, node, 0, leaders[node]
            while member >= 0:
                weights[node] += starts[member + 1] - starts[member] > 1
                for q in range(starts[member], starts[member + 1]):
                    other = node_of[neighbours[q]]
                    if seen[other] != node:
                        seen[other], adjacent[count] = node, other
                        count += 1
                member = partner[member] if partner[member] > member else -1
            weights[node] = max(weights[node], 1)
        node_starts[nodes] = count
    return per_node[0, :nodes + 1], joined[:count], per_node[1, :nodes], per_node[2, :nodes]
