"""Graph searches on CSR patterns. Each visits an edge a bounded number of times, whatever the order."""

import numpy as np


def match(const int[::1] indptr, const int[::1] indices, int width, int[::1] column_of_row):
    """Grow `column_of_row` (-1 for none) to a maximum matching, by push-relabel.

    A free row takes the neighbour that is nearest to a free column, and frees that column's row.
    Depth-first searches for augmenting paths can take exponential or quadratic time on bands.
    """
    cdef int height = indptr.shape[0] - 1
    cdef int[::1] row_of_column = np.full(width, -1, np.intc)
    cdef int[::1] distance = np.zeros(width, np.intc)
    cdef int[::1] waiting = np.empty(height + 1, np.intc)
    cdef int[::1] frontier = np.empty(width, np.intc)
    cdef int[::1] starts = np.zeros(width + 2, np.intc)
    cdef int[::1] users = np.empty(indptr[height], np.intc)
    cdef int row, entry, column, best, nearest, second, first = 0, count = 0
    cdef long long visits = 0
    with nogil:
        for entry in range(indptr[height]):
            starts[indices[entry] + 2] += 1
        for column in range(width):
            starts[column + 2] += starts[column + 1]
        for row in range(height):
            for entry in range(indptr[row], indptr[row + 1]):
                users[starts[indices[entry] + 1]] = row
                starts[indices[entry] + 1] += 1
            if column_of_row[row] >= 0:
                row_of_column[column_of_row[row]] = row
            else:
                waiting[count] = row
                count += 1
        while count:
            row = waiting[first]
            first, count = (first + 1) % (height + 1), count - 1
            best, nearest, second = -1, width, width
            for entry in range(indptr[row], indptr[row + 1]):
                column = indices[entry]
                if distance[column] < nearest:
                    best, nearest, second = column, distance[column], nearest
                elif distance[column] < second:
                    second = distance[column]
            if best < 0:
                continue
            if row_of_column[best] >= 0:
                column_of_row[row_of_column[best]] = -1
                waiting[(first + count) % (height + 1)] = row_of_column[best]
                count += 1
            column_of_row[row], row_of_column[best] = best, row
            distance[best] = min(second + 1, width)
            visits += indptr[row + 1] - indptr[row]
            if visits > indptr[height] + width:
                visits = 0
                _measure(starts, users, column_of_row, row_of_column, distance, frontier)


cdef void _measure(
    int[::1] starts, int[::1] users, int[::1] column_of_row, int[::1] row_of_column, int[::1] distance,
    int[::1] frontier,
) noexcept nogil:
    """The exact distances to a free column; the width stands for none."""
    cdef int width = distance.shape[0], column, other, entry, done = 0, found = 0
    for column in range(width):
        distance[column] = width
        if row_of_column[column] < 0:
            distance[column], frontier[found] = 0, column
            found += 1
    while done < found:
        column = frontier[done]
        done += 1
        for entry in range(starts[column], starts[column + 1]):
            other = column_of_row[users[entry]]
            if other >= 0 and distance[other] == width:
                distance[other], frontier[found] = distance[column] + 1, other
                found += 1


def strong_components(const int[::1] indptr, const int[::1] heads):
    """Tarjan's labels: every edge leads to an equal or a lower one."""
    cdef int size = indptr.shape[0] - 1
    result = np.full(size, -1, np.intp)
    cdef Py_ssize_t[::1] label = result
    cdef int[::1] rank = np.zeros(size, np.intc)
    cdef int[::1] low = np.empty(size, np.intc)
    cdef int[::1] cursor = np.array(indptr, np.intc)
    cdef int[::1] path = np.empty(size, np.intc)
    cdef int[::1] unlabelled = np.empty(size, np.intc)
    cdef int root, node, head, depth, visited = 0, pending = 0, count = 0
    with nogil:
        for root in range(size):
            path[0], depth = root, rank[root] == 0
            while depth:
                node = path[depth - 1]
                if rank[node] == 0:
                    visited += 1
                    rank[node] = low[node] = visited
                    unlabelled[pending] = node
                    pending += 1
                if cursor[node] < indptr[node + 1]:
                    head = heads[cursor[node]]
                    if rank[head] == 0:
                        path[depth] = head
                        depth += 1
                        continue
                    if label[head] < 0:
                        low[node] = min(low[node], low[head])
                    cursor[node] += 1
                    continue
                depth -= 1
                if low[node] == rank[node]:
                    while label[node] < 0:
                        pending -= 1
                        label[unlabelled[pending]] = count
                    count += 1
    return result


def path_lengths(const int[::1] indptr, const int[::1] heads, int[::1] waits_for):
    """Edges on the path by which each node is reached, or -1, once `waits_for` of its edges have arrived.

    Waiting for one edge gives shortest paths, and waiting for all gives longest ones.
    """
    cdef int size = indptr.shape[0] - 1, node, entry, head, done = 0, found = 0
    result = np.full(size, -1, np.intp)
    cdef Py_ssize_t[::1] length = result
    cdef int[::1] frontier = np.empty(size, np.intc)
    with nogil:
        for node in range(size):
            if waits_for[node] == 0:
                length[node], frontier[found] = 0, node
                found += 1
        while done < found:
            node = frontier[done]
            done += 1
            for entry in range(indptr[node], indptr[node + 1]):
                head = heads[entry]
                waits_for[head] -= 1
                if waits_for[head] == 0:
                    length[head], frontier[found] = length[node] + 1, head
                    found += 1
    return result
