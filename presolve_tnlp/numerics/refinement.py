"""Colour refinement: the coarsest equitable partition of a symmetric weighted graph."""

import numpy as np

from . import sparse
from ._colours import numbered_alike, residues, split
from .clock import checkpoint
from .csr import Csr
from .order import distances
from .sparse import Array

MAX_ROUNDS, QUICK_ROUNDS = 60, 12
ROUNDS_PER_JUMP = 3


def colours_of(*keys: Array) -> Array:
    """Equal colours, numbered from 0, where all keys are equal."""
    order = np.lexsort(keys)
    is_new = np.zeros(order.size, dtype=bool)
    for key in keys:
        ordered = key[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    colours = np.empty(order.size, dtype=np.intp)
    colours[order] = np.cumsum(is_new)
    return colours


def representatives(colours: Array) -> Array:
    """The first vertex of each colour."""
    first = np.empty(colours.max(initial=-1) + 1, dtype=np.intp)
    first[colours[::-1]] = np.arange(colours.size)[::-1]
    return first


def membership(colours: Array) -> Csr:
    shape = colours.size, int(colours.max(initial=-1)) + 1
    return sparse.from_sorted(np.arange(colours.size), colours, np.ones(colours.size), shape)


def fewest_colours(ends: Array, others: Array, weights: Array, keys: Array, most: float) -> tuple[int, bool]:
    """A few rounds, or until there are over `most` colours: their number, and whether they have settled.

    Each column of `keys` is about one vertex.
    """
    with np.errstate(all="ignore"):
        # The last digits may be rounding.
        bits = (keys + 0.0).astype(np.float32).view(np.int32).astype(np.intp)
    colours = numbered_alike(np.array([1, 2**31 + 11, 2**43 + 7][: len(bits)]) @ bits)
    hashes, count = residues(weights), int(colours.max()) + 1
    for round_number in range(QUICK_ROUNDS):
        if count > most:
            break
        colours = split(colours, ends, others, hashes, round_number)
        if colours.max() + 1 == count:
            return count, True
        count = int(colours.max()) + 1
    return count, False


class Refinement:
    """Vertices of one colour must have equal sums of weights into every colour."""

    def __init__(self, graph: Csr) -> None:
        self._graph = graph
        self._edges = sparse.entry_rows(graph), graph.indices, residues(graph.data)

    def refine(self, colours: Array, most: float = np.inf) -> Array | None:
        """None if there are more than `most` colours, or if they do not settle in good time."""
        for round_number in range(1, MAX_ROUNDS + 1):
            checkpoint()
            count = colours.max() + 1
            if count > most:
                return None
            refined = split(colours, *self._edges, round_number)
            if refined.max() + 1 == count and self.is_equitable(colours):
                return colours
            if round_number % ROUNDS_PER_JUMP == 0:
                refined = colours_of(refined, self._distances(colours, refined))
            colours = refined
        return None

    def is_equitable(self, colours: Array) -> bool:
        """By the sums themselves, to their rounding, so that no hash has to be trusted."""
        members, first = membership(colours), representatives(colours)[colours]
        sums, sizes = self._graph @ members, abs(self._graph) @ members
        excess = abs(sums - sums[first]) - 1e-14 * (sizes + sizes[first])
        return not (excess.data > 0).any()

    def _distances(self, before: Array, after: Array) -> Array:
        """Along a chain a round gains one vertex. Distances from the latest split get there at once."""
        parents = before[representatives(after)]
        sizes = np.where(np.bincount(parents)[parents] > 1, np.bincount(after), after.size + 1)
        return distances(sparse.entry_rows(self._graph), self._graph.indices, sizes[after] == sizes.min())
