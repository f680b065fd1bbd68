"""Values and sparse derivatives of an expression graph; terms.pyx explains sums, intermediates and z.

The sweeps give the slopes L of each sum in z, and the weighted curvature W of all terms in z. Without
intermediates these are the Jacobian and the Hessian. Otherwise the slopes in x are G = L G, and the Hessian
is G' W G, so that no memory is spent on the products within a long sum.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, Indices, Mask
from ...model.errors import EvaluationError, InputError
from ...model.some_rows import SomeRows
from ...numerics import sparse
from ...numerics.csr import Csr
from . import chain
from .calls import Calls
from .graph import NlGraph
from .sweeps import Sweeps
from .terms import Splitter

MAX_ENTRIES = 100_000_000
# What it costs to compile some rows alone, in entries of the Jacobian that are evaluated ten times.
COMPILING_PER_ENTRY, COMPILING_AT_ALL = 3, 3000
_ROWS, _OBJECTIVE = 1, 2
# Columns of the table of groups in terms.pxd.
_TERMS, _INPUTS = 4, 6


class RowPattern(NamedTuple):
    """A sparse matrix by rows, each sorted."""

    starts: Indices
    columns: Indices

    @classmethod
    def of(cls, rows: Indices, columns: Indices, height: int) -> tuple["RowPattern", Indices]:
        """Also returns where each of these entries is stored; repeated ones share a place."""
        keys = rows.astype(np.int64) << 32 | columns
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        is_new = np.ones(keys.size, dtype=bool)
        is_new[1:] = keys[1:] != keys[:-1]
        slots = np.empty(keys.size, dtype=np.intc)
        slots[order] = np.cumsum(is_new) - 1
        keys = keys[is_new]
        return cls.of_sorted(keys >> 32, keys & 0xFFFFFFFF, height), slots

    @classmethod
    def of_sorted(cls, rows: Indices, columns: Indices, height: int) -> "RowPattern":
        starts = np.zeros(height + 1, dtype=np.intc)
        starts[1:] = np.cumsum(np.bincount(rows, minlength=height))
        return cls(starts, columns.astype(np.intc))

    def triplets(self, first: int, last: int) -> tuple[Indices, Indices]:
        """Of rows `first` to `last`, counted from the first."""
        rows = np.repeat(np.arange(last - first), np.diff(self.starts[first : last + 1]))
        return rows, self.columns[self.starts[first] : self.starts[last]].astype(np.intp)


class GraphFunctions:
    """It keeps nothing between calls, so threads may share it. What cannot be evaluated is NaN."""

    def __init__(self, graph: NlGraph, new_calls: Callable[[], Calls] | None) -> None:
        self._graph, self._new_calls, self._n = graph, new_calls, graph.n
        self._has_branches = bool(graph.nodes_of({"where"}).size)
        terms = Splitter(graph.n, graph.nodes, graph.constants, graph.roots)
        self._first_row, self._objective = map(int, terms.stages[-2:, 0])
        self._size = self._objective + 1
        self._pair_inputs = np.reshape(terms.pair_inputs, (-1, 2))

        input_counts = np.repeat(terms.groups[:, _INPUTS], terms.groups[:, _TERMS])
        term_rows = np.repeat(terms.term_sums, input_counts)
        rows = np.concatenate([term_rows, terms.linear_sums, graph.linear_outputs + self._first_row])
        columns = np.concatenate([terms.term_inputs, terms.linear_inputs, graph.linear_columns])
        self._local, slots = RowPattern.of(rows, columns, self._size)
        self._slots, linear_slots = slots[: term_rows.size].copy(), slots[term_rows.size :]
        coefficients = np.concatenate([terms.coefficients, graph.coefficients])
        self._linear = np.bincount(linear_slots, coefficients, self._local.columns.size).astype(float)

        kept = np.flatnonzero(np.bincount(linear_slots))
        rows, columns = self._local.triplets(0, self._size)
        linear = RowPattern.of_sorted(rows[kept], columns[kept], self._size)
        self._sweeps = Sweeps(terms, linear, self._linear[kept])
        self._has_intermediates = self._first_row > self._n
        self._total = (
            _product(self._local, None, graph.n, "Jacobian") if self._has_intermediates else self._local
        )

    def objective(self, x: Floats) -> float:
        z, calls = self._start(x)
        self._sweeps.run(_OBJECTIVE, 0, z, calls)
        return float(_checked(z[self._objective :], calls)[0])

    def constraints(self, x: Floats) -> Floats:
        z, calls = self._start(x)
        self._sweeps.run(_ROWS, 0, z, calls)
        return _checked(z[self._first_row : self._objective], calls)

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(self._n)
        columns = self._total.columns[self._total.starts[self._objective] :]
        gradient[columns] = self._slopes(x, _OBJECTIVE, self._objective, self._size)
        return gradient

    def jacobian_structure(self) -> tuple[Indices, Indices]:
        return self._total.triplets(self._first_row, self._objective)

    def jacobian(self, x: Floats) -> Floats:
        return self._slopes(x, _ROWS, self._first_row, self._objective)

    def varying(self, pinned: Mask) -> tuple[Mask, Mask]:
        """The entries under a nonlinear term, in rows with no pinned variable; and none of the gradient."""
        rows, columns = self.jacobian_structure()
        is_open = ~sparse.group_any(rows, pinned[columns], self._objective - self._first_row)
        return self._is_under_a_term & is_open[rows], np.zeros(self._n, dtype=bool)

    @cached_property
    def _is_under_a_term(self) -> Mask:
        slopes = local = np.ones(self._linear.size)
        local[self._slots] = np.nan
        if self._has_intermediates:
            slopes = self._slopes_of_intermediates(local)
            self._chain(local, slopes, self._first_row, self._objective)
        return np.isnan(slopes[self._total.starts[self._first_row] : self._total.starts[self._objective]])

    def some_rows(self, rows: Indices) -> SomeRows:
        numbered = self._numbered_jacobian
        own = (numbered.indptr[rows + 1] - numbered.indptr[rows]).sum()
        if not own or numbered.nnz < COMPILING_PER_ENTRY * own + COMPILING_AT_ALL:
            return SomeRows.among_all(rows, numbered, self.constraints, self.jacobian)
        graph, inputs = self._graph.of_rows(rows)
        alone = GraphFunctions(graph, self._new_calls)
        return SomeRows(inputs, alone._numbered_jacobian, alone.constraints, alone.jacobian)

    @cached_property
    def _numbered_jacobian(self) -> Csr:
        rows, columns = self.jacobian_structure()
        shape = self._objective - self._first_row, self._n
        return sparse.from_sorted(rows, columns, np.arange(rows.size, dtype=float), shape)

    def hessian_structure(self) -> tuple[Indices, Indices]:
        pattern = self._congruence.result if self._has_intermediates else self._curvature[0]
        return pattern.triplets(0, self._n)

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        (z, calls), (pattern, slots) = self._start(x), self._curvature
        weights, curvature = np.zeros(self._size), np.zeros(pattern.columns.size)
        weights[self._first_row : self._objective], weights[self._objective] = lagrange, obj_factor
        if not self._has_intermediates:
            self._sweeps.run(_ROWS | _OBJECTIVE, 2, z, calls, slots, curvature, weights)
            return curvature
        local = self._local_slopes(z, calls, _ROWS | _OBJECTIVE)
        chain.pull_back(self._local, local, weights, self._n, self._has_branches)
        self._sweeps.run(_ROWS | _OBJECTIVE, 2, z, calls, slots, curvature, weights)
        slopes = self._slopes_of_intermediates(local)
        return _checked(self._congruence.apply(curvature, slopes, self._has_branches), calls)

    def _start(self, x: Floats) -> tuple[Floats, Calls | None]:
        z = np.zeros(self._size)
        z[: self._n] = x
        return z, self._new_calls() if self._new_calls else None

    def _local_slopes(self, z: Floats, calls: Calls | None, purposes: int) -> Floats:
        local = self._linear.copy()
        self._sweeps.run(purposes, 1, z, calls, self._slots, local)
        return local

    def _slopes(self, x: Floats, purpose: int, first: int, last: int) -> Floats:
        z, calls = self._start(x)
        slopes = local = self._local_slopes(z, calls, purpose)
        if self._has_intermediates:
            slopes = self._slopes_of_intermediates(local)
            self._chain(local, slopes, first, last)
        return _checked(slopes[self._total.starts[first] : self._total.starts[last]], calls)

    def _slopes_of_intermediates(self, local: Floats) -> Floats:
        slopes = np.empty(self._total.columns.size)
        slopes[: self._n] = 1.0
        self._chain(local, slopes, self._n, self._first_row)
        return slopes

    def _chain(self, local: Floats, slopes: Floats, first: int, last: int) -> None:
        total = self._total
        chain.multiply(
            self._local, local, total, slopes, total, slopes, first, last, self._n, self._has_branches
        )

    @cached_property
    def _curvature(self) -> tuple[RowPattern, Indices]:
        """The lower triangle of W. A Hessian without entries would declare a model with kinks linear."""
        diagonal = np.flatnonzero(self._graph.feeds_a_bend())
        rows, columns = (np.append(indices, diagonal) for indices in self._pair_inputs.T)
        return RowPattern.of(rows, columns, self._first_row)

    @cached_property
    def _congruence(self) -> "_Congruence":
        return _Congruence(self._curvature[0], self._total, self._n)


class _Congruence:
    """The lower triangle of G' W G from that of W."""

    def __init__(self, lower: RowPattern, slopes: RowPattern, n: int) -> None:
        self._n, self._slopes, self._size = n, slopes, lower.starts.size - 1
        rows, columns = lower.triplets(0, self._size)
        self._whole, slots = RowPattern.of(np.append(rows, columns), np.append(columns, rows), self._size)
        self._mirror = np.empty(self._whole.columns.size, dtype=np.intp)
        self._mirror[slots] = np.tile(np.arange(rows.size), 2)
        self._half = _product(self._whole, slopes, n, "Hessian")
        rows, columns = slopes.triplets(0, self._size)
        used = np.flatnonzero(np.diff(self._half.starts)[rows])
        self._flip = used[np.argsort(columns[used], kind="stable")]
        self._transposed = RowPattern.of_sorted(columns[self._flip], rows[self._flip], n)
        self.result = _product(self._transposed, self._half, n, "Hessian", lower=True)

    def apply(self, curvature: Floats, slopes: Floats, has_branches: bool) -> Floats:
        n, half, values = self._n, np.empty(self._half.columns.size), np.empty(self.result.columns.size)
        whole, flipped = curvature[self._mirror], slopes[self._flip]
        chain.multiply(
            self._whole, whole, self._slopes, slopes, self._half, half, 0, self._size, n, has_branches
        )
        chain.multiply(
            self._transposed, flipped, self._half, half, self.result, values, 0, n, n, has_branches, True
        )
        return values


def _product(
    left: RowPattern, right: RowPattern | None, width: int, name: str, lower: bool = False
) -> RowPattern:
    pattern = chain.product_pattern(left, right, width, MAX_ENTRIES, lower)
    if pattern is None:
        way_out = ", or use hessian_approximation=limited-memory" if name == "Hessian" else ""
        raise InputError(
            f"the {name} is past the size limit of {MAX_ENTRIES} entries; "
            f"give long sums inside nonlinear terms a variable and a row of their own{way_out}"
        )
    return RowPattern(*pattern)


def _checked(values: Floats, calls: Calls | None) -> Floats:
    """An external function's complaint counts unless it came from a branch that is not taken."""
    if calls and calls.error and np.isnan(values).any():
        raise EvaluationError(calls.error)
    return values
