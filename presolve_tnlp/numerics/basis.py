"""Splitting the columns of an equality Jacobian G into states and controls."""

from dataclasses import dataclass

import numpy as np

from . import sparse
from .csr import Csr
from .lu import factorise_transpose
from .partition import UNMATCHED, strongest_matching
from .pivots import scatter
from .sparse import Array

BATCH = 64
# A state may move this many times as far as a control before the two change places.
MAX_SENSITIVITY = 30.0
# A bounded state costs a dense row, so it counts as this much less attractive.
BOUND_PENALTY = 100.0
MAX_REFACTORISATIONS, MAX_SWAPS = 6, 200


class SingularStates(ArithmeticError):
    """The state equations do not determine the states at this point."""


@dataclass(frozen=True)
class Split:
    """`rows` of G determine `states`."""

    rows: Array
    states: Array
    controls: Array


class StateFactors:
    """One sparse factorisation of G_x, and all that is computed with it."""

    def __init__(self, jacobian: Csr, split: Split, nudge: float = 0.0) -> None:
        self.split, equations = split, jacobian[split.rows]
        square, self.by_controls = equations[:, split.states], equations[:, split.controls]
        if nudge:
            square = square + Csr.from_diagonal(nudge * (1 + scatter(np.arange(split.rows.size))))
        self._lu = factorise_transpose(square.T)
        if split.rows.size and (self._lu is None or not np.isfinite(equations.data).all()):
            raise SingularStates
        self._sensitivity: Array | None = None

    def solve(self, right: Array, transposed: bool = False) -> Array:
        return right if self._lu is None else self._lu.solve(right, "T" if transposed else "N")

    def tangents(self) -> Array:
        """Z: how all variables move with each control."""
        if self._sensitivity is None:
            split = self.split
            z = np.zeros((split.states.size + split.controls.size, split.controls.size))
            z[split.controls, np.arange(split.controls.size)] = 1.0
            for batch in self._batches():
                z[split.states, batch] = self.solve(-self.by_controls[:, batch].toarray())
            self._sensitivity = z
        return self._sensitivity

    def project(self, vectors: Array) -> Array:
        """Z' times `vectors`, by an adjoint solve."""
        return vectors[self.split.controls] - self.by_controls.T @ self.solve(
            vectors[self.split.states], True
        )

    def reduce(self, symmetric: Csr) -> Array:
        """Z' W Z in batches of columns: a tangent, a product with W, and a second adjoint."""
        z, product = self.tangents(), symmetric.to_scipy()
        reduced = np.empty((z.shape[1], z.shape[1]))
        for batch in self._batches():
            reduced[:, batch] = self.project(product @ z[:, batch])
        return 0.5 * (reduced + reduced.T)

    def _batches(self) -> list[slice]:
        return [slice(start, start + BATCH) for start in range(0, self.split.controls.size, BATCH)]


def match_states(jacobian: Csr, x: Array, may_be_state: Array, is_bounded: Array) -> Split:
    """A maximum matching that favours large entries and variables without bounds."""
    allowed = sparse.keep_entries(_scaled(jacobian, x, is_bounded), may_be_state[jacobian.indices])
    matching = strongest_matching(allowed)
    rows, states = np.flatnonzero(matching != UNMATCHED), matching[matching != UNMATCHED]
    return Split(rows, states, np.setdiff1d(np.arange(jacobian.shape[1]), states))


def improve_states(jacobian: Csr, x: Array, split: Split, may_be_state: Array, is_bounded: Array) -> Split:
    """Pivot on the largest sensitivity until none is large, which also repairs a singular choice."""
    from scipy.linalg.blas import dger, idamax

    scaled = _scaled(jacobian, x, is_bounded)
    for _ in range(MAX_REFACTORISATIONS):
        states, controls = split.states.copy(), split.controls.copy()
        table = np.nan_to_num(StateFactors(scaled, split, nudge=1e-13).tangents()[states])
        table[:, ~may_be_state[controls]] = 0.0
        swaps = 0
        while table.size and swaps < MAX_SWAPS:
            i, j = np.unravel_index(idamax(table.ravel()), table.shape)
            pivot = table[i, j]
            if abs(pivot) <= MAX_SENSITIVITY:
                break
            row, column = table[i] / pivot, table[:, j].copy()
            table = dger(-1.0, row, column, a=table.T, overwrite_a=True).T
            table[i], table[:, j], table[i, j] = -row, column / pivot, 1 / pivot
            states[i], controls[j] = controls[j], states[i]
            swaps += 1
        if not swaps:
            break
        rematched = match_states(jacobian[split.rows], x, np.isin(np.arange(x.size), states), is_bounded)
        split = Split(split.rows[rematched.rows], rematched.states, rematched.controls)
    return split


def _scaled(jacobian: Csr, x: Array, is_bounded: Array) -> Csr:
    """Columns in units of their values, rows with a largest entry of 1."""
    sizes = np.maximum(1.0, np.abs(x)) / np.where(is_bounded, BOUND_PENALTY, 1.0)
    values, rows = jacobian.data * sizes[jacobian.indices], sparse.entry_rows(jacobian)
    peaks = sparse.group_max(rows, np.abs(values), jacobian.shape[0], 1e-300)
    return sparse.with_values(jacobian, values / peaks[rows])
