"""Unfolding an optimal point of an LP to a vertex (Deakins et al.). HiGHS does all the pivoting.

The quotient's optimal basis is lifted through ever finer partitions. Linking variables, the
differences between the parts of a split class, start nonbasic at zero and are pivoted in.
"""

from typing import Any

import numpy as np

from ..model.arrays import Floats, Indices, Mask
from ..model.errors import InputError, quiet
from ..model.limits import LOWER, OUTWARD, UPPER
from ..model.point import Linearisation, Point, split_by_sign
from ..model.probing import Prober
from ..model.recognise import first_colours, graph_of, recognise
from ..model.task import Task
from ..numerics.clock import checkpoint
from ..numerics.csr import Csr
from ..numerics.pivots import scatter
from ..numerics.refinement import Refinement, colours_of, representatives
from ..plan.fold import Fold, lifted

BASIC, FREE_AT_ZERO = 1, 3
_PRIMAL_SIMPLEX = 4
NONZERO_DUAL, REACHED = 1e-10, 1e-12
SLIGHT_PUSH = 1e-4


class NoVertex(Exception):
    pass


class Unfolding:
    """Built before the solve, so that a nonlinear problem is refused at once."""

    def __init__(self, task: Task, use_symmetry: bool) -> None:
        self._task, self._highspy = task, _import_highspy()
        model, prober = task.model, Prober(task)
        with quiet():
            linearity = prober.linearity(task.fixed, task.start)
            program = recognise(task, linearity, task.fixed, prober.points)
        if program is None or program.quadratic.nnz:
            rows = np.flatnonzero(np.isnan(linearity.offset))
            culprit = f"row {model.names.row(int(rows[0]))}" if rows.size else "the objective"
            raise InputError(
                f"vertex=True needs a linear program, but {culprit} is nonlinear; leave vertex off"
            )
        self._program, self._refinement = program, Refinement(graph_of(program))
        self._discrete = np.arange(model.m + model.n)
        with quiet():
            self._coarsest = self._fold(
                first_colours(program, task.limits.exact) if use_symmetry else self._discrete
            )

    def vertex_near(self, x: Floats) -> tuple[Linearisation, Point]:
        """Both are in the user's units."""
        task, fold = self._task, self._coarsest
        x = x * task.factors[task.model.m :]
        limits = task.limits.exact.copy()
        highs = self._load(fold, limits, task.settings.sense * fold.quotient.cost)
        guess = self._highspy.HighsSolution()
        guess.col_value, guess.value_valid = (
            _onto_near_bounds(fold.averaged(x), limits[:, fold.first[fold.m :]]),
            True,
        )
        highs.setSolution(guess)
        solution, status = _run(highs)
        duals = -np.append(solution.row_dual, solution.col_dual)
        # These multipliers stay optimal for as long as the point keeps to their face.
        duals[np.abs(duals) <= NONZERO_DUAL] = 0.0
        sides = (split_by_sign(duals) / np.bincount(fold.colours))[:, fold.colours] * np.isfinite(limits)
        face = np.where(sides[::-1] > 0, limits[::-1], limits)

        isolated = 1
        while True:
            checkpoint()
            face = _face_of(fold, solution, face)
            if (colours := _isolate(fold, face[LOWER] < face[UPPER], isolated)) is None:
                break
            finer = self._fold(colours)
            solution, status = self._pivot_in(fold, finer, status, face)
            fold, isolated = finer, 2 * isolated
        vertex = np.array(solution.col_value)[fold.column_colours]
        return task.in_users_units(*lifted(task, vertex, sides, task.fixed))

    def _fold(self, colours: Indices) -> Fold:
        refined = self._refinement.refine(colours) if colours.max() + 1 < colours.size else None
        return Fold.of(
            self._task, self._program, self._task.fixed, self._discrete if refined is None else refined
        )

    def _pivot_in(self, coarse: Fold, fine: Fold, status: Indices, face: Floats) -> tuple[Any, Indices]:
        parent = coarse.colours[fine.first]
        eldest = representatives(parent)[parent]
        is_younger, is_row = eldest != np.arange(parent.size), np.arange(parent.size) < fine.m
        # The parts of an active row are all tight, and one of them is enough for a basis.
        status = np.where(is_younger & is_row, BASIC, status[parent])
        linked = np.flatnonzero(is_younger & ~is_row & (status == BASIC))
        ends = np.tile(np.arange(linked.size), 2), np.append(linked, eldest[linked]) - fine.m
        links = Csr.from_triplets(
            np.repeat([1.0, -1.0], linked.size), *ends, (linked.size, parent.size - fine.m)
        )

        # Any cost that pushes every limit's slack towards zero is bounded, and ends at a vertex of the face.
        limits = face[:, fine.first]
        weights = np.where(np.isfinite(limits[LOWER]), 1.0, -1.0 * np.isfinite(limits[UPPER]))
        # A large class at its bound needs no more unfolding, so those are pushed hardest.
        sizes = np.bincount(fine.colours)
        weights *= np.where(is_row | (sizes == 1), SLIGHT_PUSH, sizes) * (1 + scatter(np.arange(parent.size)))
        highs = self._load(fine, face, weights[fine.m :] + fine.quotient.matrix.T @ weights[: fine.m], links)
        basis, kinds = self._highspy.HighsBasis(), [self._highspy.HighsBasisStatus(k) for k in range(5)]
        basis.col_status = [kinds[k] for k in status[fine.m :].tolist()]
        basis.row_status = [kinds[k] for k in status[: fine.m].tolist() + [FREE_AT_ZERO] * linked.size]
        basis.valid = True
        highs.setBasis(basis)
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        solution, status = _run(highs)
        return solution, np.delete(status, np.arange(fine.m, fine.m + linked.size))

    def _load(self, fold: Fold, limits: Floats, cost: Floats, links: Csr | None = None) -> Any:
        quotient, limits = fold.quotient, limits[:, fold.first]
        matrix = quotient.matrix if links is None else Csr.from_blocks([[quotient.matrix], [links]])
        by_columns = matrix.T
        free = np.repeat(OUTWARD * np.inf, matrix.shape[0] - fold.m, axis=1)
        lp = self._highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, (lp.col_lower_, lp.col_upper_) = cost, limits[:, fold.m :]
        lp.row_lower_, lp.row_upper_ = np.hstack([limits[:, : fold.m] - quotient.offset, free])
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            by_columns.indptr,
            by_columns.indices,
            by_columns.data,
        )
        highs = self._highspy.Highs()
        tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9)
        for name, value in (
            {"output_flag": False, "solver": "simplex", "small_matrix_value": 1e-12} | tolerances
        ).items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        return highs


def _run(highs: Any) -> tuple[Any, Indices]:
    """The solution, and the basis status of each row and then each column."""
    highs.run()
    if highs.getModelStatus().name != "kOptimal":
        raise NoVertex(f"HiGHS ended with status {highs.modelStatusToString(highs.getModelStatus())!r}")
    basis = highs.getBasis()
    return highs.getSolution(), np.array([int(kind) for kind in (*basis.row_status, *basis.col_status)])


def _face_of(fold: Fold, solution: Any, face: Floats) -> Floats:
    """Every limit that the point has reached is kept from now on, so later steps have less to move."""
    values = np.append(solution.row_value[: fold.m] + fold.quotient.offset, solution.col_value)[fold.colours]
    is_reached = np.abs(values - face) <= REACHED * (1 + np.abs(values))
    return np.where(is_reached[LOWER], face[LOWER], np.where(is_reached[UPPER], face[UPPER], face))


def _isolate(fold: Fold, may_move: Mask, count: int) -> Indices | None:
    """Give `count` variables colours of their own. One at a time could take as many steps as variables."""
    crowded = np.flatnonzero(may_move & (np.bincount(fold.colours)[fold.colours] > 1))
    chosen = crowded[crowded >= fold.task.model.m][:count]
    if not chosen.size:
        return None
    marks = np.full(fold.colours.size, -1)
    marks[chosen] = chosen
    return colours_of(fold.colours, marks)


def _onto_near_bounds(x: Floats, bounds: Floats) -> Floats:
    """HiGHS takes every variable off its bounds for a basic one."""
    return np.select(list(np.abs(x - bounds) <= 1e-6 * (1 + np.abs(x))), list(bounds), x)


def _import_highspy() -> Any:
    try:
        import highspy
    except ImportError as error:
        raise ImportError("vertex=True needs highspy; run `pip install highspy`") from error
    return highspy
