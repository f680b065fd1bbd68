"""Blocks of variables that the equalities determine are solved and fixed. The adjoint solve is the undo."""

import numpy as np

from ...model.arrays import Indices, Mask, largest, mask_of
from ...model.errors import attempt
from ...model.limits import LOWER, UPPER, excess
from ...numerics import sparse
from ...numerics.activity import Activity
from ...numerics.partition import UNMATCHED, BlockOrder, dulmage_mendelsohn, maximum_matching
from ...plan.report import count_rejections, timed
from .. import newton
from ..ledger import TOLERABLE
from ..workspace import Workspace

PURE, OBJECTIVE, INEQUALITY, BOTH = range(4)
_ALLOWED_CLASSES = {
    "none": (),
    "safe": (PURE,),
    "aggressive": (PURE, OBJECTIVE),
    "auto": (PURE, OBJECTIVE, INEQUALITY, BOTH),
}

# These continue the verdicts of `newton`.
PENDING, COUPLING, KEPT, UPSTREAM, VIOLATES_ROW, NONLINEAR, GAVE_UP = range(
    newton.RUNNING, newton.RUNNING + 7
)
_REASONS = {
    newton.DIVERGED: "block: Newton did not converge",
    newton.SINGULAR: "block: singular Jacobian",
    newton.OUT_OF_BOUNDS: "block: root outside the bounds",
    COUPLING: "block: coupling class not allowed",
    KEPT: "block: holds a kept variable",
    UPSTREAM: "block: depends on a rejected block",
    VIOLATES_ROW: "block: root violates another row",
    NONLINEAR: "block: nonlinear roots were rolled back",
    GAVE_UP: "block: too many Newton solves",
}

# Several levels are tried as one system first, but briefly: halving the range is the safer way.
JOINT_ITERATIONS, SINGLE_ITERATIONS = 12, 50
MAX_NEWTON_SOLVES = 200


def remove_blocks(work: Workspace) -> bool:
    rows, columns = _determined_pairs(work)
    # Rejections are remembered, so that a later pass neither retries nor recounts them.
    seen = work.block_rejections[columns] != ""
    if seen.all():
        return False
    blocks = _Blocks(work, rows, columns)
    is_old = blocks.having(seen)
    blocks.reject(is_old, UPSTREAM)
    blocks.screen()
    with timed(work.report, "block_solve"):
        blocks.solve(np.flatnonzero(blocks.verdict == PENDING))
    with timed(work.report, "residual_check"):
        blocks.check_other_rows()
    blocks.add_to_report(~is_old)

    solved = blocks.verdict[blocks.of_pair] == newton.SOLVED
    fresh = ~solved & ~seen
    work.block_rejections[columns[fresh]] = [
        _REASONS[verdict] for verdict in blocks.verdict[blocks.of_pair[fresh]].tolist()
    ]
    rows, columns = rows[solved], columns[solved]
    if rows.size:
        work.chose_a_root |= not work.is_linear[rows].all()
        work.pivots.append((rows, columns))
        work.drop_rows(rows)
        work.fix(columns, blocks.w[columns])
    return bool(rows.size)


def _determined_pairs(work: Workspace) -> tuple[Indices, Indices]:
    """Matched rows and columns outside the underdetermined part. Surplus rows end up empty."""
    with timed(work.report, "incidence"):
        incidence = sparse.keep_rows(work.matrix, work.removable_rows & work.is_equality)
    with timed(work.report, "matching"):
        column_of_row = maximum_matching(incidence)
    with timed(work.report, "dulmage_mendelsohn"):
        partition = dulmage_mendelsohn(incidence, column_of_row)
    rows = np.flatnonzero((column_of_row != UNMATCHED) & ~partition.under_rows)
    return rows, column_of_row[rows]


class _Blocks:
    """One pass over the determined part: a verdict per block, and the roots in `w`."""

    def __init__(self, work: Workspace, rows: Indices, columns: Indices) -> None:
        self._work, self._rows, self._columns = work, rows, columns
        with timed(work.report, "block_order"):
            self._order = BlockOrder.of(work.matrix, rows, columns)
            self._levels = self._order.levels()
        self.of_pair = self._order.block_of_pair
        self.verdict = np.full(self._order.count, PENDING)
        self.w = work.interior_start()
        self._residuals = np.zeros(rows.size)
        self._solves = 0
        inequalities = sparse.keep_rows(work.matrix, ~work.is_equality)
        in_inequality = self.having(sparse.column_counts(inequalities)[columns] > 0)
        self._coupling = OBJECTIVE * self.having(work.cost[columns] != 0) + INEQUALITY * in_inequality

    def having(self, pairs: Mask) -> Mask:
        return sparse.group_any(self.of_pair, pairs, self._order.count)

    def reject(self, blocks: Mask, reason: int | Indices) -> None:
        if blocks.any():
            self.verdict = np.where(blocks, reason, self.verdict)
            self.verdict[self._order.downstream(blocks) & (self.verdict == PENDING)] = UPSTREAM

    def screen(self) -> None:
        work = self._work
        self.reject(~np.isin(self._coupling, _ALLOWED_CLASSES[work.options.auxiliary_coupling]), COUPLING)
        self.reject(self.having(work.kept_columns[self._columns]), KEPT)
        if not work.caution.nonlinear_blocks:
            self.reject(self.having(~work.is_linear[self._rows]), NONLINEAR)

    def solve(self, blocks: Indices) -> None:
        """Solve these blocks together; where a connected group fails, solve its two halves in turn."""
        blocks = blocks[self.verdict[blocks] == PENDING]
        if not blocks.size:
            return
        selected = mask_of(blocks, self._order.count)
        self._solves += 1
        if self._solves > MAX_NEWTON_SOLVES:
            self.reject(selected, GAVE_UP)
            return
        with timed(self._work.report, "components"):
            group = self._order.components(selected)
        pairs = np.flatnonzero(selected[self.of_pair])
        block, columns = self.of_pair[pairs], self._columns[pairs]
        one_level = np.ptp(self._levels[blocks]) == 0
        systems = newton.SquareSystems(self._work, self.w, self._rows[pairs], columns, group[block], block)
        roots = systems.solve(SINGLE_ITERATIONS if one_level else JOINT_ITERATIONS)

        solved = roots.verdict == newton.SOLVED
        self.w[columns[solved]], self._residuals[pairs] = roots.values[solved], roots.residuals
        self.verdict[block[solved]] = newton.SOLVED
        if one_level:
            verdict = self.verdict.copy()
            verdict[block] = roots.verdict
            self.reject(selected & (verdict != newton.SOLVED), verdict)
        else:
            middle = (self._levels[blocks].min() + self._levels[blocks].max()) // 2
            self.solve(blocks[self._levels[blocks] <= middle])
            self.solve(blocks[self._levels[blocks] > middle])

    def check_other_rows(self) -> None:
        """Roll back every component whose roots leave some other row without a feasible point."""
        work, solved = self._work, self.verdict == newton.SOLVED
        pairs = solved[self.of_pair]
        if not pairs.any():
            return
        violated = self._violated_rows(mask_of(self._columns[pairs], work.n))
        violated[self._rows[pairs]] = False
        if violated.any():
            culprits = sparse.column_counts(sparse.keep_rows(work.matrix, violated)) > 0
            component = self._order.components(solved)
            guilty = component[solved & self.having(culprits[self._columns])]
            self.reject(solved & np.isin(component, guilty), VIOLATES_ROW)

    def _violated_rows(self, known: Mask) -> Mask:
        work, matrix = self._work, self._work.matrix
        size, rows, limits = matrix.shape[0], sparse.entry_rows(matrix), work.limits[TOLERABLE]
        touched = sparse.group_any(rows, known[matrix.indices], size)
        linear = np.flatnonzero(touched & work.is_linear)
        reach = (
            Activity(sparse.take_rows(matrix, linear), np.where(known, self.w, work.bounds[TOLERABLE])).range
            + work.offset[linear]
        )
        violated = mask_of(
            linear[(reach[LOWER] > limits[UPPER, linear]) | (reach[UPPER] < limits[LOWER, linear])], size
        )
        settled = work.live_rows & ~work.is_linear & ~sparse.group_any(rows, ~known[matrix.indices], size)
        settled[self._rows] = False
        if settled.any():
            g = attempt(work.task.model.constraints, work.lift(self.w))
            if g is not None:
                violated[: work.m] |= settled[: work.m] & ~(excess(g, limits[:, : work.m]) <= 0)
        return violated & work.live_rows

    def add_to_report(self, is_new: Mask) -> None:
        report, solved = self._work.report, self.verdict == newton.SOLVED
        statistics, sizes = report.blocks, self._order.sizes[solved]
        statistics.candidates += int(is_new.sum())
        statistics.eliminated += sizes.size
        statistics.variables += int(sizes.sum())
        statistics.largest = int(sizes.max(initial=statistics.largest))
        statistics.residual = max(statistics.residual, largest(np.abs(self._residuals[solved[self.of_pair]])))
        for coupling, name in enumerate(statistics.coupling):
            statistics.coupling[name] += int((self._coupling[solved] == coupling).sum())
        for verdict, reason in _REASONS.items():
            count_rejections(report, reason, (self.verdict[is_new] == verdict).sum())
