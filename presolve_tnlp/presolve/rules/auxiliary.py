"""Blocks of variables that the equalities determine are solved and fixed. The adjoint solve is the undo."""

import numpy as np

from ...model.arrays import EPSILON, Floats, Indices, Mask, largest, mask_of
from ...model.errors import try_at
from ...model.limits import LOWER, OUTWARD, UPPER, excess
from ...numerics import newton, sparse
from ...numerics.activity import Activity
from ...numerics.partition import UNMATCHED, BlockOrder, dulmage_mendelsohn, maximum_matching
from ...plan.report import count_rejections, timed
from ..reductions import (
    FixAtRoot,
    Reductions,
    RejectBlocks,
)
from ..subsystem import Subsystem
from ..workspace import EXACT, LOOSE, TOLERABLE, Workspace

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

# Several levels are tried as one system first, but briefly: one after the other is the safer way.
JOINT_ITERATIONS, SINGLE_ITERATIONS = 12, 50
# A range of more levels than this is halved instead.
FEW_LEVELS = 50
# Each may read the whole problem.
MAX_NEWTON_SOLVES = 200


def remove_blocks(work: Workspace) -> Reductions:
    rows, columns = _determined_pairs(work)
    seen = work.block_rejections[columns] != ""
    if seen.all():
        return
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
    if fresh.any():
        verdicts = blocks.verdict[blocks.of_pair[fresh]].tolist()
        yield RejectBlocks(columns[fresh], [_REASONS[verdict] for verdict in verdicts])
    if solved.any():
        yield FixAtRoot(rows[solved], columns[solved], blocks.w[columns[solved]])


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
        start, self._units = newton.cautious_start(work.start, work.bounds[EXACT])
        self.w = np.where(np.isinf(work.start_trust), work.start, start)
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
        """Solve these blocks together; where a connected group fails, solve its levels in turn."""
        blocks = blocks[self.verdict[blocks] == PENDING]
        if not blocks.size:
            return
        selected, levels = mask_of(blocks, self._order.count), self._levels[blocks]
        self._solves += 1
        if self._solves > MAX_NEWTON_SOLVES:
            self.reject(selected, GAVE_UP)
            return
        lowest, highest = levels.min(), levels.max()
        with timed(self._work.report, "components"):
            group = np.arange(selected.size) if lowest == highest else self._order.components(selected)
        pairs = np.flatnonzero(selected[self.of_pair])
        block, columns = self.of_pair[pairs], self._columns[pairs]
        limit = SINGLE_ITERATIONS if lowest == highest else JOINT_ITERATIONS
        verdicts, values, self._residuals[pairs] = self._find_roots(pairs, group[block], limit)

        solved = verdicts == newton.SOLVED
        self.w[columns[solved]] = values[solved]
        self.verdict[block[solved]] = newton.SOLVED
        if solved.all():
            return
        # A block that stood alone has had its try.
        is_final = ~solved & (np.bincount(group[blocks])[group[block]] == 1)
        verdict = self.verdict.copy()
        verdict[block[is_final]] = verdicts[is_final]
        self.reject(verdict != self.verdict, verdict)
        parts = levels if highest - lowest < FEW_LEVELS else levels > (lowest + highest) // 2
        for part in sparse.occurring(parts):
            self.solve(blocks[parts == part])

    def _find_roots(self, pairs: Indices, group: Indices, limit: int) -> tuple[Indices, Floats, Floats]:
        """A root counts only where it is isolated and inside the bounds."""
        columns = self._columns[pairs]
        system, bounds = (
            Subsystem(self._work, self.w, self._rows[pairs], columns),
            self._work.bounds[:, :, columns],
        )

        def in_group_with(flags: Mask) -> Mask:
            return sparse.group_any(group, flags, int(group.max()) + 1)[group]

        # Linear systems call nothing, so they may step outside the bounds on the way.
        box = np.where(in_group_with(system.is_nonlinear), bounds[LOOSE], OUTWARD * np.inf)
        region = newton.Region(bounds[EXACT], box, self._units[columns])
        method = newton.Newton(system.to_within(0.1), region, group, self._order.ranks[pairs])
        verdicts, values, residuals = method.solve(self.w[columns], limit)
        if (is_root := verdicts == newton.SOLVED).any():
            verdicts[is_root & in_group_with(excess(values, bounds[TOLERABLE]) > 0)] = newton.OUT_OF_BOUNDS
            verdicts[is_root & method.is_singular(values)] = newton.SINGULAR
        # A root that rounding has put just past a bound goes onto it.
        clipped = np.clip(values, *bounds[EXACT])
        is_near = np.abs(clipped - values) <= 4 * EPSILON * np.maximum(1.0, np.abs(values))
        return verdicts, np.where(is_near, clipped, values), residuals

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
            g = try_at(work.task.model.constraints, work.lift(self.w))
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
