"""A CasADi function of scalar operations as arrays, and back."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, repeat
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import _casadi

from ..model.arrays import Floats, Indices, Mask
from ..numerics.sparse import occurring
from ._tape import merged, read_listing

_WRITTEN_AS = {
    "ADD": "(w+w)", "SUB": "(w-w)", "MUL": "(w*w)", "DIV": "(w/w)", "NEG": "(-w)", "POW": "w.^w", "SQ": "w^2",
    "TWICE": "(2.*w)", "INV": "(1./w)", "LT": "(w<w)", "LE": "(w<=w)", "EQ": "(w==w)", "NE": "w ~= w",
    "NOT": "~w", "AND": "w & w", "OR": "w | w", "FABS": "abs(w)", "IF_ELSE_ZERO": "if_else_zero_gen(w, w)",
}  # fmt: skip
_UNARY = "exp expm1 log log1p sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfinv"
_BINARY = "atan2 hypot fmin fmax fmod remainder copysign"
_WRITTEN_AS |= {name.upper(): f"{name}(w)" for name in f"{_UNARY} floor ceil sign".split()}
_WRITTEN_AS |= {name.upper(): f"{name}(w,w)" for name in _BINARY.split()}
_FORMS = {form.encode(): getattr(casadi, f"OP_{name}") for name, form in _WRITTEN_AS.items()}
BINARY_CODES = {casadi.OP_CONSTPOW, *(code for form, code in _FORMS.items() if form.count(b"w") == 2)}
KNOWN_CODES = {*_FORMS.values(), casadi.OP_CONSTPOW, casadi.OP_CONST, casadi.OP_INPUT}


class Declined(Exception):
    """The graph is left to CasADi. The message says why, as a clause that follows "because"."""


class OpaqueCall(NamedTuple):
    """The nodes of the nonzeros that `function` takes and gives. A result that nothing uses is -1."""

    function: Any
    arguments: list[int]
    results: list[int]


@dataclass(frozen=True)
class Tape:
    """A row of `nodes` is CasADi's code of an operation and its operands, which are earlier rows or -1.

    An OP_INPUT has its place among the nonzeros of all inputs instead, and an OP_CONST its place in
    `constants`. `roots` has the node of each nonzero of the outputs. A call is a chain of OP_CALL nodes that
    collects its arguments, and one more, without a second operand, for each result.
    """

    nodes: Indices
    constants: Floats
    roots: Indices
    calls: tuple[OpaqueCall, ...] = ()

    @classmethod
    def of(cls, function: Any) -> "Tape":
        """CasADi's listing is four times faster, but has no calls, and its text is not promised to stay."""
        inputs = [0, *accumulate(map(function.nnz_in, range(function.n_in())))]
        outputs = [0, *accumulate(map(function.nnz_out, range(function.n_out())))]
        if not function.find_functions(0):
            with suppress(ValueError, RuntimeError):
                return cls(*read_listing(function, _FORMS, inputs, outputs))
        return _one_by_one(function, inputs, outputs)

    def codes(self) -> set[int]:
        return set(occurring(self.nodes[:, 0]).tolist())

    def merged(self, moving: int = 0) -> "tuple[Tape, Mask]":
        """Equal nodes as one, unless they depend on the first `moving` inputs; and which nodes do."""
        nodes, positions, moves = merged(self.nodes, moving)
        return Tape(nodes, self.constants, positions[self.roots]), moves

    def only(self, kept: Indices) -> "tuple[Tape, Indices]":
        """With these nodes in this order, and where each of the old ones went."""
        # The spare entry takes the -1 of unary operations.
        positions, nodes = np.full(len(self.nodes) + 1, -1, dtype=np.intc), self.nodes[kept]
        positions[kept], operations = np.arange(kept.size), is_operation(nodes[:, 0])
        nodes[operations, 1:] = positions[nodes[operations, 1:]]
        return Tape(nodes, self.constants, positions[self.roots]), positions


def _one_by_one(function: Any, inputs: list[int], outputs: list[int]) -> Tape:
    codes = list(each_instruction(function, "id"))
    sources, targets = each_instruction(function, "input"), each_instruction(function, "output")
    called = iter(_called(function, [k for k, code in enumerate(codes) if code == casadi.OP_CALL]))
    # The chains of calls begin at the first node.
    cells, constants, calls = [casadi.OP_CONST, 0, -1] if casadi.OP_CALL in codes else [], [0.0], []
    roots = [0] * outputs[-1]
    latest: dict[int, int] = {}

    def node(*row: int) -> int:
        cells.extend(row)
        return len(cells) // 3 - 1

    for k, (code, taken, given) in enumerate(zip(codes, sources, targets, strict=True)):
        if not casadi.OP_CONST <= code <= casadi.OP_CALL:
            latest[given[0]] = node(code, latest[taken[0]], latest[taken[1]] if len(taken) > 1 else -1)
        elif code == casadi.OP_OUTPUT:
            roots[outputs[given[0]] + given[1]] = latest[taken[0]]
        elif code == casadi.OP_INPUT:
            latest[given[0]] = node(code, inputs[taken[0]] + taken[1], -1)
        elif code == casadi.OP_CONST:
            latest[given[0]] = node(code, len(constants), -1)
            constants.append(function.instruction_constant(k))
        else:
            arguments = [latest[register] for register in taken]
            chain = reduce(partial(node, code), arguments, 0)
            results = [node(code, chain, -1) if register >= 0 else -1 for register in given]
            calls.append(OpaqueCall(next(called), arguments, results))
            latest.update(zip(given, results, strict=True))
    nodes = np.array(cells, dtype=np.intc).reshape(-1, 3)
    return Tape(nodes, np.array(constants), np.array(roots, dtype=np.intc), tuple(calls))


def _called(function: Any, lines: list[int]) -> list[Any]:
    nodes = function.instructions_sx()[lines].elements() if lines else []
    return [node.which_function() for node in nodes]


def each_instruction(function: Any, part: str) -> Iterator[Any]:
    """Its "id", "input" or "output". Going round the Python class saves most of the time."""
    read = getattr(_casadi, f"Function_instruction_{part}")
    return map(read, repeat(function.this), range(function.n_instructions()))


def is_operation(codes: Indices) -> Mask:
    return (codes < casadi.OP_CONST) | (codes > casadi.OP_PARAMETER)


def replay(nodes: Indices, made: list[Any], leaf: Callable[[int, int, int], Any]) -> None:
    """Appends each node to `made` as an SX. `leaf` gets the rows that are no operations."""
    unary, binary, first, last = _casadi.SX_unary, _casadi.SX_binary, casadi.OP_CONST, casadi.OP_PARAMETER
    for code, a, b in nodes.tolist():
        if first <= code <= last:
            made.append(leaf(code, a, b))
        else:
            made.append(unary(code, made[a]) if b < 0 else binary(code, made[a], made[b]))


def triplets(sparsity: Any) -> tuple[Indices, Indices]:
    starts = np.array(sparsity.colind(), dtype=np.intp)
    counts = starts[1:] - starts[:-1]
    return np.array(sparsity.row(), dtype=np.intp), np.repeat(np.arange(counts.size), counts)


def nonzeros_of(matrix: Any) -> Any:
    """As a dense column."""
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz()))
