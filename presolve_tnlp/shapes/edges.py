"""A tape as a graph whose edges carry slopes, and the passes that apply the chain rule along them."""

from functools import cache
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Indices, Mask, mask_of
from ..numerics.sparse import occurring
from ._lanes import Accumulation, Evaluation, LaneProgram, Pass
from ._tape import depths, needed
from .programs import scalar_evaluation
from .tape import BINARY_CODES, Tape, is_operation

# The columns of a node that hold its operands.
LEFT, RIGHT = 1, 2
_PAIRS = ((LEFT, LEFT), (LEFT, RIGHT), (RIGHT, RIGHT))
# The first node of a tape here is the constant 1.
ONE = 0


def with_one_in_front(tape: Tape) -> Tape:
    nodes = np.vstack([tape.nodes, np.array([casadi.OP_CONST, tape.constants.size, -1], dtype=np.intc)])
    return Tape(nodes, np.append(tape.constants, 1.0), tape.roots).only(np.roll(np.arange(len(nodes)), 1))[0]


class Edges:
    """Those on the ways from the first `count` inputs to `roots`, whose slopes are not zero everywhere.

    Each node on those ways has a row, and two more rows serve the inputs and the roots that are on none.
    Memory holds the inputs, the values and the adjoints of all nodes, and then what else the edges need.
    """

    def __init__(self, tape: Tape, sizes: list[int], count: int, roots: Indices) -> None:
        self._tape, self._sizes, codes = tape, sizes, tape.nodes[:, 0]
        self.first_value, self.first_adjoint = sum(sizes), sum(sizes) + len(codes)
        self._memory_size, self._is_stored = self.first_adjoint + len(codes), np.arange(len(codes)) == ONE
        self._smooth, operations = tape.nodes.copy(), np.flatnonzero(is_operation(codes))
        for side in (LEFT, RIGHT):
            has_slope = mask_of(self._having((side,), operations), len(codes))
            self._smooth[is_operation(codes) & ~has_slope, side] = ONE
        self._is_input = (codes == casadi.OP_INPUT) & (tape.nodes[:, 1] < count)
        self._is_active = np.zeros(len(codes), dtype=bool)
        self._is_active[needed(self._smooth, roots)] = True
        self._is_active &= depths(self._smooth, self._is_input) > 0
        self._operations = operations[self._is_active[operations]]

        self.size = int(self._is_active.sum()) + 2
        self.rows = np.where(self._is_active, np.cumsum(self._is_active) + 1, 0)
        self.inputs, self.outputs = np.ones(count, dtype=int), self.rows[roots]
        used = np.flatnonzero(self._is_input & self._is_active)
        self.inputs[tape.nodes[used, 1]] = self.rows[used]

        self._evaluations: list[Pass] = []
        parts = []
        for side in (LEFT, RIGHT):
            nodes = self._having_active((side,))
            slopes = self._partials((side,), nodes, self._evaluations)
            slopes = np.where(codes[nodes] == casadi.OP_IF_ELSE_ZERO, ~slopes, slopes)
            parts.append(np.column_stack([self.rows[nodes], self.rows[tape.nodes[nodes, side]], slopes]))
        table = np.vstack(parts)
        self.table = table[np.argsort(table[:, 0], kind="stable")]
        self.reversed = self.table[::-1, [1, 0, 2]]

    def curvatures(self) -> tuple[Indices, Indices, list[Pass]]:
        """The nodes that have any, edges between their operands, and what computes the slopes of those."""
        curved, couplings = [], []
        evaluations: list[Pass] = []
        for sides in _PAIRS:
            curved.append(nodes := self._having_active(sides))
            places, ends = (
                self._partials(sides, nodes, evaluations),
                self.rows[self._tape.nodes[nodes][:, sides]],
            )
            couplings += [np.column_stack([ends[:, ::way], places]) for way in (1, -1)[: len(set(sides))]]
        return occurring(np.concatenate(curved)), np.vstack(couplings), evaluations

    def nonlinear_share(self) -> float:
        is_curved = np.zeros_like(self._is_active)
        is_curved[np.concatenate([self._having_active(sides) for sides in _PAIRS])] = True
        return np.count_nonzero(depths(self._smooth, is_curved)[self._operations]) / self.size

    def forwards(self, size: int, table: Indices, rows: Indices, columns: Indices) -> Accumulation:
        """For each entry, the derivative of a row in an input. They come by columns."""
        seeds = _links(self.inputs, np.arange(self.inputs.size), self.first_value + ONE)
        return Accumulation(size, table, seeds, _links(rows, columns, np.arange(rows.size)))

    def backwards(self, weights: Any, rows: Indices, targets: Indices | None = None) -> Accumulation:
        """The adjoints of `rows`, from weights of the roots at these places."""
        picks = _links(rows, 0, np.arange(rows.size) if targets is None else targets)
        return Accumulation(self.size, self.reversed, _links(self.outputs, 0, weights), picks)

    def reaches(self, size: int, table: Indices, rows: Indices, columns: Indices) -> Mask:
        """For each entry, whether there is a way from the input to the row."""
        last = self.forwards(size, table, rows, columns)
        return (
            LaneProgram([last], [self._memory_size], self._memory_size, rows.size)(np.ones(self._memory_size))
            > 0
        )

    def varying(self, moving: Mask, outputs: Indices, columns: Indices) -> Mask:
        """Whether a way has an edge whose slope follows a moving input. Such edges lead to second rows."""
        nodes, size = self._tape.nodes, self.size
        moves = depths(nodes, self._is_input & moving[nodes[:, 1] * self._is_input]) > 0
        parts = [self.table]
        for side in (LEFT, RIGHT):
            users = self._having_active((side,))
            varies = np.zeros(users.size, dtype=bool)
            for code in occurring(nodes[users, 0]).tolist():
                among = nodes[users, 0] == code
                varies[among] = moves[nodes[users[among]][:, _operands(code, side)]].any(axis=1)
            parts.append(_links(size + self.rows[users[varies]], self.rows[nodes[users[varies], side]], 0))
        table = np.vstack([*parts, np.add(self.table, [size, size, 0])])
        table[:, 2] = 0
        return self.reaches(2 * size, table, size + self.outputs[outputs], columns)

    def program(self, passes: list[Pass], input_count: int, size: int) -> LaneProgram:
        stored = np.flatnonzero(self._is_stored)
        tape = Tape(self._tape.nodes, self._tape.constants, stored)
        values = scalar_evaluation(tape, self.first_value, self.first_value + stored)
        return LaneProgram(
            [values, *self._evaluations, *passes], self._sizes[:input_count], self._memory_size, size
        )

    def _having(self, sides: tuple[int, ...], nodes: Indices) -> Indices:
        """Those whose operator has such a derivative."""
        codes = self._tape.nodes[nodes, 0]
        is_present = np.bincount(codes, minlength=1) > 0
        is_present[is_present] = [
            _partial(code, sides) is not None for code in np.flatnonzero(is_present).tolist()
        ]
        return nodes[is_present[codes]]

    def _having_active(self, sides: tuple[int, ...]) -> Indices:
        are_active = self._is_active[self._smooth[self._operations][:, sides]].all(axis=1)
        return self._having(sides, self._operations[are_active])

    def _partials(self, sides: tuple[int, ...], nodes: Indices, evaluations: list[Pass]) -> Indices:
        """Their places in memory. Many are constant or an operand's value, and the lanes compute the rest."""
        places, (codes, left, right) = np.empty(nodes.size, dtype=int), self._tape.nodes[nodes].T
        for code in occurring(codes).tolist():
            among, partial = np.flatnonzero(codes == code), _partial(code, sides)
            assert partial is not None
            steps, operands = partial.nodes.copy(), np.array([left[among], right[among]])
            sources = np.vstack([self.first_value + operands, self.first_adjoint + nodes[among]])
            inputs = np.flatnonzero(steps[:, 0] == casadi.OP_INPUT)
            self._is_stored[operands[[k for k in steps[inputs, 1] if k < 2]]] = True
            if len(steps) == inputs.size:
                places[among] = sources[steps[0, 1]]
                continue
            count = among.size if inputs.size else 1
            steps[inputs, 1] *= among.size
            places[among] = targets = self._memory_size + np.arange(count)
            self._memory_size += count
            shapes, counts = np.zeros(1, dtype=int), np.array([count])
            evaluations.append(
                Evaluation(steps, partial.constants, sources, partial.roots, shapes, counts, targets)
            )
        return places


@cache
def _partial(code: int, sides: tuple[int, ...]) -> Tape | None:
    """Of the operands and the adjoint: a first derivative, or a second times the adjoint. None if zero."""
    symbols = casadi.SX.sym("s", 3)
    left, right, adjoint = symbols.elements()
    result = casadi.SX.binary(code, left, right) if code in BINARY_CODES else casadi.SX.unary(code, left)
    result *= adjoint if len(sides) == 2 else 1
    for side in sides:
        result = casadi.gradient(result, left if side == LEFT else right)
    return None if result.is_zero() else Tape.of(casadi.Function("partial", [symbols], [result]))


def _operands(code: int, side: int) -> list[int]:
    """The sides on which this first derivative depends."""
    partial = _partial(code, (side,))
    assert partial is not None
    return (LEFT + partial.nodes[partial.nodes[:, 0] == casadi.OP_INPUT, 1]).tolist()


def _links(*columns: Any) -> Indices:
    return np.column_stack(np.broadcast_arrays(*columns))
