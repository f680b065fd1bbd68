"""Directed graphs given as edge arrays: reachability, components and levels."""

import numpy as np

from ._graph import path_lengths, strong_components
from .sparse import Array, pointers


def _adjacency(tails: Array, heads: Array, size: int) -> tuple[Array, Array]:
    # Plain sorting is several times faster than argsort, so each key carries its head.
    ordered = np.sort(tails.astype(np.int64) << 32 | heads) & 0xFFFFFFFF
    return pointers(np.bincount(tails, minlength=size)).astype(np.intc), ordered.astype(np.intc)


def distances(tails: Array, heads: Array, sources: Array) -> Array:
    """The number of edges on the shortest path from the `sources` mask, or -1."""
    return path_lengths(*_adjacency(tails, heads, sources.size), (~sources).astype(np.intc))


def reachable(tails: Array, heads: Array, sources: Array) -> Array:
    return distances(tails, heads, sources) >= 0 if sources.any() else sources.copy()


def components(tails: Array, heads: Array, size: int, strong: bool = False) -> tuple[int, Array]:
    if not strong:
        tails, heads = np.append(tails, heads), np.append(heads, tails)
    labels = strong_components(*_adjacency(tails, heads, size))
    return int(labels.max(initial=-1)) + 1, labels


def levels(tails: Array, heads: Array, size: int) -> Array:
    """The number of edges on the longest path into each node of an acyclic graph."""
    found = path_lengths(*_adjacency(tails, heads, size), np.bincount(heads, minlength=size).astype(np.intc))
    if (found < 0).any():
        raise ValueError("the graph has a cycle")
    return found
