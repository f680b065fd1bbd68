"""Cutting a model's tape into elements, and grouping those of one shape.

Each output is a sum of terms. An element is a set of terms that share operations, and its shape is its code
without the variables, parameters and constants that it applies to.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi
import numpy as np

from ..model.arrays import Floats, Indices, Mask
from ._cutting import Terms
from .tape import KNOWN_CODES, Declined, Tape, is_operation

# What is differentiated may be this share of the tape. Node for node, it costs more than it does in CasADi.
LARGEST_SHARE = 1 / 3
# A node that depends on p alone is differentiated once, for `lam_p`, and costs this share of another.
PASSIVE_COST = 1 / 4
# An element with this many terms, and fewer copies than this, may be a chain.
SHORTEST_CHAIN, FEW = 16, 4
# Cutting a chain repeats what neighbours share. The lanes run arithmetic so many times faster than CasADi,
# but not the other operators, each of which takes as long as so many nodes of arithmetic there.
LANES_GAIN, SLOW_COST = 12, 2.5
_IS_SLOW = is_operation(np.arange(max(KNOWN_CODES) + 1))
_IS_SLOW[
    [getattr(casadi, f"OP_{name}") for name in ("ADD", "SUB", "MUL", "DIV", "NEG", "SQ", "TWICE", "INV")]
] = False


@dataclass(frozen=True)
class Shape:
    """`places` has a row for each leaf and output of `code`, and a column for each element."""

    code: Indices
    places: Indices


class Cut:
    """The memory of an evaluation holds x, p, the multipliers of the outputs, `derived`, and the terms.

    `derived` are the nodes that depend on p alone and are needed elsewhere. In `nodes`, they are inputs.
    """

    def __init__(self, tape: Tape, n: int, parameters: int) -> None:
        tape, self.moves = tape.merged(n)
        self.tape, self.n, self.parameters, self.m = tape, n, parameters, tape.roots.size - 1
        self.first_multiplier = n + parameters
        self.first_derived = self.first_multiplier + tape.roots.size
        is_passive = is_operation(tape.nodes[:, 0]) & ~self.moves
        self.derived, self.nodes = _needed_elsewhere(tape, self.moves, is_passive), tape.nodes
        if self.derived.size:
            places = self.first_derived + np.arange(self.derived.size)
            self.nodes = as_inputs(tape.nodes, self.derived, places)
        self.first_term = self.first_derived + self.derived.size

        terms = Terms(self.nodes, tape.constants, tape.roots, n)
        self.outputs, self.tops = np.asarray(terms.outputs), np.asarray(terms.tops)
        self.memory_size = self.first_term + self.tops.size
        listing = _best_listing(terms)
        if not _repeats_enough(listing, len(tape.nodes), int(is_passive.sum())):
            raise Declined("little of it repeats")
        every_constant = np.append(tape.constants, terms.weights)
        bits, numbers = np.unique(every_constant.view(np.int64), return_inverse=True)
        self.constants: Floats = bits.view(float)
        pairs = zip(listing.codes, listing.places(), strict=True)
        self.shapes = [self._shape(code, places, numbers) for code, places in pairs]

    def _shape(self, code: Indices, places: Indices, numbers: Indices) -> Shape:
        """Equal constants get one place. An output gets that of its multiplier, or of its term."""
        kinds, _, roles = code[~is_operation(code[:, 0])].T
        is_constant, is_output = kinds == casadi.OP_CONST, kinds == casadi.OP_OUTPUT
        places[is_constant] = numbers[places[is_constant]]
        places[is_output] += np.where(roles[is_output, None] < 2, self.first_multiplier, self.first_term)
        return Shape(code, places)


def as_inputs(nodes: Indices, chosen: Indices, places: Indices) -> Indices:
    nodes = nodes.copy()
    nodes[chosen, 0], nodes[chosen, 1], nodes[chosen, 2] = casadi.OP_INPUT, places, -1
    return nodes


def _needed_elsewhere(tape: Tape, moves: Mask, is_passive: Mask) -> Indices:
    if not is_passive.any():
        return np.flatnonzero(is_passive)
    operands = tape.nodes[moves & is_operation(tape.nodes[:, 0]), 1:]
    # The spare entry takes the -1 of unary operations.
    is_needed = np.zeros(is_passive.size + 1, dtype=bool)
    is_needed[operands] = is_needed[tape.roots] = True
    return np.flatnonzero(is_needed[:-1] & is_passive)


class _Elements:
    """The elements that these terms form if those with one label go together."""

    def __init__(self, terms: Terms, chosen: Indices, labels: Indices) -> None:
        order = np.argsort(labels, kind="stable")
        self._order = chosen[order]
        self._starts = np.flatnonzero(
            np.diff(labels[order], prepend=~labels[order[:1]], append=~labels[order[-1:]])
        )
        codes, self.shapes, places, self._firsts = terms.listed(self._order, self._starts)
        self.codes = [np.frombuffer(code, np.intc).reshape(-1, 3) for code in codes]
        self.counts, self._places = np.bincount(self.shapes), np.asarray(places)
        self.size = sum(map(len, self.codes))

    def chains(self) -> Indices:
        lengths = np.diff(self._starts)
        found = np.flatnonzero((lengths >= SHORTEST_CHAIN) & (self.counts[self.shapes] < FEW))
        return found[np.argsort(-lengths[found], kind="stable")]

    def terms_of(self, element: int) -> Indices:
        return self._order[self._starts[element] : self._starts[element + 1]]

    def places(self) -> Iterator[Indices]:
        """Of each shape."""
        members = np.split(np.argsort(self.shapes, kind="stable"), np.cumsum(self.counts)[:-1])
        for code, elements in zip(self.codes, members, strict=True):
            count = np.count_nonzero(~is_operation(code[:, 0]))
            yield self._places[np.arange(count)[:, None] + self._firsts[elements]]


def _repeats_enough(listing: _Elements, nodes: int, passive: int) -> bool:
    if listing.size + PASSIVE_COST * passive > LARGEST_SHARE * (nodes - passive):
        return False
    # Differentiating takes a pass for each variable, so one shape with many can outweigh the others. But
    # CasADi takes as many passes over the whole graph, at half the cost or less where they meet nothing.
    variables = np.array([np.count_nonzero(code[:, 0] == casadi.OP_INPUT) for code in listing.codes])
    efforts = variables * [len(code) for code in listing.codes]
    return efforts.sum() <= LARGEST_SHARE * max(efforts @ listing.counts, variables.max() * nodes / 2)


def _best_listing(terms: Terms) -> _Elements:
    """The longest chains are tried first, and a few that cannot be cut end the search."""
    labels = terms.connected()
    everything = np.arange(labels.size)
    whole, failures, is_changed = _Elements(terms, everything, labels), 0, False
    for element in whole.chains().tolist():
        chain = whole.terms_of(element)
        if (links := _links(terms, chain, whole.codes[whole.shapes[element]])) is not None:
            labels[chain], is_changed = labels.max() + 1 + links, True
        elif (failures := failures + 1) > FEW:
            break
    return _Elements(terms, everything, labels) if is_changed else whole


def _links(terms: Terms, chain: Indices, code: Indices) -> Indices | None:
    """Labels that cut one element into many that repeat: terms with the same inputs, or else single terms."""
    if (supports := terms.supports(chain, 4 * LANES_GAIN * len(code))) is None:
        return None
    for labels in (np.unique(supports, return_inverse=True)[1], np.arange(chain.size)):
        pieces = _Elements(terms, chain, labels)
        if pieces.size <= LARGEST_SHARE * len(code):
            times = [_running_time(piece, LANES_GAIN) for piece in pieces.codes]
            if pieces.counts @ times <= _running_time(code, 1):
                return labels
    return None


def _running_time(code: Indices, gain: float) -> float:
    return len(code) / gain + SLOW_COST * np.count_nonzero(_IS_SLOW[code[:, 0]])
