"""One element of each shape in SX, and from expressions in those the code that runs for all elements."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Indices, mask_of
from ._lanes import Evaluation
from .cutting import Cut, Shape
from .tape import Tape, is_operation, nonzeros_of, replay

# What an expression of a specimen stands for. The first four are the roles that `Terms` gives to outputs.
OBJECTIVE, ROW, OBJECTIVE_TERM, ROW_TERM, VARIABLE, PARAMETER, CONSTANT, MULTIPLIER = range(8)


@dataclass(frozen=True)
class Formulas:
    """Expressions in the specimens, ordered by shape. Each element of that shape has one of each."""

    tape: Tape
    shapes: Indices


class Specimens:
    """Item k is an expression of shape `shapes[k]`, with a role, and with a place for each element."""

    def __init__(self, cut: Cut) -> None:
        self._constants = cut.constants
        self._counts = np.array([shape.places.shape[1] for shape in cut.shapes], dtype=int)
        self._places = np.concatenate([np.zeros(0, np.intc), *(shape.places.ravel() for shape in cut.shapes)])
        items: list[tuple[Any, int, int, int]] = []
        offset = 0
        for number, shape in enumerate(cut.shapes):
            items += [(item, role, number, offset + row) for item, role, row in _items(shape, cut.constants)]
            offset += shape.places.size
        self._items = casadi.vertcat(casadi.SX(0, 1), *(item[0] for item in items))
        facts = np.array([item[1:] for item in items], dtype=int).reshape(-1, 3)
        self.roles, self.shapes, self._offsets = facts.T
        self._symbols = np.flatnonzero(self.roles >= VARIABLE)
        self._input = self.vector(self._symbols)

    def having(self, *roles: int) -> Indices:
        return np.flatnonzero(mask_of(np.array(roles), MULTIPLIER + 1)[self.roles])

    def vector(self, items: Indices) -> Any:
        return self._items[items.tolist(), 0]

    def places(self, items: Indices) -> Indices:
        """Item by item, for all elements."""
        counts = self._counts[self.shapes[items]]
        shifts = self._offsets[items] - (np.cumsum(counts) - counts)
        return self._places[np.repeat(shifts, counts) + np.arange(counts.sum())]

    def formulas(self, expressions: Any, items: Indices) -> Formulas:
        """Each nonzero of `expressions` belongs to the shape of its item."""
        tape = Tape.of(casadi.Function("shapes", [self._input], [nonzeros_of(expressions)]))
        return Formulas(tape.merged()[0], self.shapes[items])

    def evaluation(self, formulas: Formulas, targets: Indices) -> Evaluation:
        nodes, constants = self._with_places(formulas.tape)
        roots = formulas.tape.roots
        return Evaluation(nodes, constants, self._places, roots, formulas.shapes, self._counts, targets)

    def tracing(self, formulas: Formulas, targets: Indices) -> Evaluation:
        """Gives the largest input on which each formula depends, or 0."""
        nodes, constants = self._with_places(formulas.tape)
        nodes[is_operation(nodes[:, 0]), 0] = casadi.OP_FMAX
        zeros, roots = np.zeros_like(constants), formulas.tape.roots
        return Evaluation(nodes, zeros, self._places, roots, formulas.shapes, self._counts, targets)

    def _with_places(self, tape: Tape) -> tuple[Indices, Floats]:
        """Its nodes with leaves as an `Evaluation` wants them, and all constants."""
        nodes = tape.nodes.copy()
        nodes[nodes[:, 0] == casadi.OP_CONST, 1] += self._constants.size
        inputs = np.flatnonzero(nodes[:, 0] == casadi.OP_INPUT)
        symbols = self._symbols[nodes[inputs, 1]]
        nodes[inputs, 1] = self._offsets[symbols]
        nodes[inputs[self.roles[symbols] == CONSTANT], 0] = casadi.OP_PARAMETER
        return nodes, np.append(self._constants, tape.constants)


def _items(shape: Shape, constants: Floats) -> list[tuple[Any, int, int]]:
    """Each with its role, and where its places begin. Leaves that agree in all elements are one."""
    places, count = shape.places, shape.places.shape[1]
    rows = enumerate(zip(places, (places == places[:, :1]).all(axis=1).tolist(), strict=True))
    roles = {casadi.OP_INPUT: VARIABLE, casadi.OP_PARAMETER: PARAMETER, casadi.OP_CONST: CONSTANT}
    items: list[tuple[Any, int, int]] = []
    made: list[Any] = []
    leaves: dict[tuple[int, bytes], Any] = {}

    def symbol(role: int, row: int) -> Any:
        items.append((casadi.SX.sym("s"), role, row * count))
        return items[-1][0]

    def leaf(code: int, operand: int, role: int) -> Any:
        row, (each, is_uniform) = next(rows)
        if code == casadi.OP_OUTPUT:
            items.append((made[operand], role, row * count))
            return symbol(MULTIPLIER, row) if role in (OBJECTIVE, ROW) else None
        if (key := (code, each.tobytes())) not in leaves:
            is_literal = is_uniform and code == casadi.OP_CONST
            leaves[key] = casadi.SX(constants[each[0]]) if is_literal else symbol(roles[code], row)
        return leaves[key]

    replay(shape.code, made, leaf)
    return items
