"""Directed graphs given as edge arrays: reachability, components and levels."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from .sparse import Array, assemble, pointers


def _adjacency(tails: Array, heads: Array, size: int, weights: Array | None = None) -> csr_array:
    """Parallel edges stay separate, which the searches tolerate."""
    # Plain sorting is several times faster than argsort, so each key carries its position.
    order = np.sort(tails.astype(np.int64) << 32 | np.arange(tails.size)) & 0xFFFFFFFF
    values = np.ones(tails.size) if weights is None else weights[order]
    return assemble(values, heads[order], pointers(np.bincount(tails, minlength=size)), (size, size))


def reachable(tails: Array, heads: Array, sources: Array) -> Array:
    """The nodes that some path from the `sources` mask leads to, sources included."""
    size, starts = sources.size, np.flatnonzero(sources)
    found = np.zeros(size + 1, dtype=bool)
    if starts.size:
        graph = _adjacency(np.append(tails, np.full(starts.size, size)), np.append(heads, starts), size + 1)
        found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def components(tails: Array, heads: Array, size: int, strong: bool = False) -> tuple[int, Array]:
    graph = _adjacency(tails, heads, size)
    graph.sum_duplicates()
    count, labels = connected_components(graph, connection="strong" if strong else "weak")
    return count, labels.astype(np.intp)


def levels(tails: Array, heads: Array, size: int) -> Array:
    """The number of edges on the longest path into each node of an acyclic graph."""
    if not tails.size:
        return np.zeros(size, dtype=np.intp)
    # SciPy numbers strong components as its search finishes them: reverse topological order.
    rank = size - components(tails, heads, size, strong=True)[1]
    gaps = rank[heads] - rank[tails]
    if gaps.min() <= 0:
        raise ValueError("the graph has a cycle")
    # With these weights a path to v costs 2 rank[v] minus its edge count, so shortest means longest.
    weights = np.append(2.0 * gaps - 1, 2.0 * rank)
    graph = _adjacency(
        np.append(tails, np.full(size, size)), np.append(heads, np.arange(size)), size + 1, weights
    )
    return (2 * rank - dijkstra(graph, indices=size)[:size]).astype(np.intp)
