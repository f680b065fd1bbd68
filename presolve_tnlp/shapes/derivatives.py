"""A model's values and derivatives as programs, from CasADi's for one element of each shape."""

import sys
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Indices, Mask, mask_of
from ..numerics.sparse import distinct
from ._lanes import LaneProgram, Pass
from .cutting import Cut, as_inputs
from .programs import as_expression, scalar_evaluation
from .specimens import (
    MULTIPLIER,
    OBJECTIVE,
    OBJECTIVE_TERM,
    PARAMETER,
    ROW,
    ROW_TERM,
    VARIABLE,
    Formulas,
    Specimens,
)
from .tape import Tape, is_operation, replay, triplets


class ShapeDerivatives:
    """Programs take x and p, and those of the Lagrangian also the multipliers of f and of g.

    The patterns are rows and columns, in CasADi's order. The Hessian is its upper triangle.
    """

    def __init__(self, tape: Tape, n: int, parameters: int) -> None:
        self.cut = cut = Cut(tape, n, parameters)
        self._specimens = Specimens(cut)
        targets = np.arange(cut.first_derived, cut.first_term)
        self._derive = scalar_evaluation(replace(cut.tape, roots=cut.derived), cut.first_derived, targets)

    @cached_property
    def objective(self) -> LaneProgram:
        return self._values(OBJECTIVE_TERM, self.cut.outputs == 0, self.cut.tape.roots[:1])

    @cached_property
    def constraints(self) -> LaneProgram:
        return self._values(ROW_TERM, self.cut.outputs > 0, self.cut.tape.roots[1:])

    def differentiated_values(self) -> LaneProgram:
        """f and g from the very expressions that are differentiated."""
        specimens, items = self._specimens, self._specimens.having(OBJECTIVE, ROW)
        targets = specimens.places(items) - self.cut.first_multiplier
        evaluation = specimens.evaluation(specimens.formulas(specimens.vector(items), items), targets)
        return self._program([evaluation], self.cut.m + 1)

    @cached_property
    def gradient(self) -> LaneProgram:
        return self._program([self._specimens.evaluation(*self._gradient)], self.cut.n)

    @cached_property
    def jacobian(self) -> tuple[LaneProgram, tuple[Indices, Indices]]:
        formulas, targets, pattern = self._jacobian
        return self._program([self._specimens.evaluation(formulas, targets)], pattern[0].size), pattern

    @cached_property
    def hessian(self) -> tuple[LaneProgram, tuple[Indices, Indices]]:
        specimens, variables = self._specimens, self._specimens.having(VARIABLE)
        curvature = casadi.triu(casadi.hessian(self._lagrangian, specimens.vector(variables))[0])
        first, second = (variables[index] for index in triplets(curvature.sparsity()))
        these, those = specimens.places(first), specimens.places(second)
        targets, pattern = _merged(np.minimum(these, those), np.maximum(these, those), self.cut.n)
        evaluation = specimens.evaluation(specimens.formulas(curvature, second), targets)
        return self._program([evaluation], pattern[0].size, has_multipliers=True), pattern

    @cached_property
    def lagrangian_gradient(self) -> LaneProgram:
        """In everything that memory holds before the terms, with the derived nodes taken as independent."""
        specimens, inputs = self._specimens, self._specimens.having(VARIABLE, PARAMETER)
        formulas = specimens.formulas(casadi.gradient(self._lagrangian, specimens.vector(inputs)), inputs)
        evaluation = specimens.evaluation(formulas, specimens.places(inputs))
        return self._program([evaluation], self.cut.first_term, has_multipliers=True)

    def lagrangian_slopes(self, x: Any, p: Any, *multipliers: Any) -> tuple[Any, Any]:
        """In x and in p, as MX."""
        cut, slopes = self.cut, as_expression(self.lagrangian_gradient, x, p, *multipliers)
        offsets = [0, cut.n, cut.first_multiplier, cut.first_derived, cut.first_term]
        in_x, in_p, _, in_derived = casadi.vertsplit(slopes, offsets)
        return in_x, in_p + _through_derived(cut)(p, in_derived) if cut.derived.size else in_p

    def varying(self, moving: Mask) -> tuple[Mask, Mask]:
        """The Jacobian's nonzeros and the gradient's entries whose expressions contain a moving variable."""
        entries, gradient = (program(moving) > 0 for program in self._tracers)
        return entries, gradient

    @cached_property
    def _tracers(self) -> list[LaneProgram]:
        cut, (formulas, targets, pattern) = self.cut, self._jacobian
        # As an input that is left out, all the rest of memory is zero.
        sizes = [cut.n, cut.memory_size - cut.n]
        return [
            LaneProgram([self._specimens.tracing(*what)], sizes, cut.memory_size, size)
            for what, size in (((formulas, targets), pattern[0].size), (self._gradient, cut.n))
        ]

    @cached_property
    def _gradient(self) -> tuple[Formulas, Indices]:
        specimens = self._specimens
        outputs, variables = specimens.having(OBJECTIVE), specimens.having(VARIABLE)
        has_a_share = mask_of(specimens.shapes[outputs], len(self.cut.shapes))
        variables = variables[has_a_share[specimens.shapes[variables]]]
        slopes = casadi.gradient(casadi.sum1(specimens.vector(outputs)), specimens.vector(variables))
        return specimens.formulas(slopes, variables), specimens.places(variables)

    @cached_property
    def _jacobian(self) -> tuple[Formulas, Indices, tuple[Indices, Indices]]:
        specimens = self._specimens
        outputs, variables = specimens.having(ROW), specimens.having(VARIABLE)
        y, x = specimens.vector(outputs), specimens.vector(variables)
        has_branches = casadi.OP_IF_ELSE_ZERO in self.cut.nodes[:, 0]
        slopes = _in_either_mode(y, x) if has_branches else casadi.jacobian(y, x)
        i, j = triplets(slopes.sparsity())
        rows = specimens.places(outputs[i]) - (self.cut.first_multiplier + 1)
        targets, pattern = _merged(rows, specimens.places(variables[j]), self.cut.m)
        return specimens.formulas(slopes, variables[j]), targets, pattern

    @cached_property
    def _lagrangian(self) -> Any:
        specimens = self._specimens
        outputs, multipliers = specimens.having(OBJECTIVE, ROW), specimens.having(MULTIPLIER)
        return casadi.dot(specimens.vector(multipliers), specimens.vector(outputs))

    def _values(self, role: int, is_wanted: Mask, roots: Indices) -> LaneProgram:
        """The lanes give the terms. The sums above them run as they were written, and so round alike."""
        cut, specimens, items = self.cut, self._specimens, self._specimens.having(role)
        values = specimens.formulas(specimens.vector(items), items)
        terms = specimens.evaluation(values, specimens.places(items))
        stored = np.flatnonzero(is_wanted & is_operation(cut.nodes[cut.tops, 0]))
        nodes = as_inputs(cut.nodes, cut.tops[stored], cut.first_term + stored)
        sums = scalar_evaluation(Tape(nodes, cut.tape.constants, roots), cut.memory_size)
        return self._program([terms, sums], roots.size)

    def _program(self, passes: list[Pass], size: int, has_multipliers: bool = False) -> LaneProgram:
        cut = self.cut
        sizes = [cut.n, cut.parameters, *((1, cut.m) if has_multipliers else ())]
        return LaneProgram([self._derive, *passes], sizes, cut.memory_size, size)


def _through_derived(cut: Cut) -> Any:
    """From p and the slopes in the derived nodes to the slopes in p."""
    p, slopes = casadi.SX.sym("p", cut.parameters), casadi.SX.sym("slopes", cut.derived.size)
    passive, positions = cut.tape.only(np.flatnonzero(~cut.moves))
    constants, symbols = passive.constants.tolist(), casadi.vertsplit(p)
    made: list[Any] = []

    def leaf(code: int, place: int, _: int) -> Any:
        return constants[place] if code == casadi.OP_CONST else symbols[place - cut.n]

    replay(passive.nodes, made, leaf)
    derived = casadi.vertcat(*(made[k] for k in positions[cut.derived].tolist()))
    return casadi.Function("derived", [p, slopes], [casadi.gradient(casadi.dot(slopes, derived), p)])


def _in_either_mode(y: Any, x: Any) -> Any:
    """A branch that is not taken hides a NaN below it from forward mode, and one above it from reverse mode.

    CasADi picks the mode for the whole graph. With both, there is a number wherever it would have had one.
    """
    forward, reverse = (casadi.jacobian(y, x, {mode: False}) for mode in ("allow_reverse", "allow_forward"))
    these, those = forward.nz[:], reverse.nz[:]
    is_finite = casadi.fabs(these) <= sys.float_info.max
    return casadi.SX(forward.sparsity(), casadi.if_else(is_finite, these, those))


def _merged(rows: Indices, columns: Indices, height: int) -> tuple[Indices, tuple[Indices, Indices]]:
    """The nonzero to which each triplet adds, and the pattern."""
    keys, targets = distinct(columns.astype(np.int64) * height + rows)
    columns, rows = np.divmod(keys, max(height, 1))
    return targets, (rows, columns)
