"""Blocks of variables that the equalities determine are solved and fixed. The adjoint solve is the undo."""

import numpy as np

from ...model.arrays import EPSILON, Floats, Indices, Mask, largest, mask_of
from ...model.errors import try_at
from ...model.limits import LOWER, OUTWARD, UPPER, excess
from ...numerics import newton, sparse
from ...numerics.activity import Activity
from ...numerics.partition import UNMATCHED, BlockOrder, dulmage_mendelsohn, maximum_matching
from ...numerics.walk import GAVE_UP, SINGLE_ITERATIONS, UPSTREAM, Walk
from ...plan.report import NO_ROOT, SINGULAR_ROOT, count_rejections, timed
from ..reductions import FixAtRoot, Reductions, RejectBlocks, StartAtRoot
from ..subsystem import Subsystem
from ..workspace import EXACT, LOOSE, TOLERABLE, Workspace

PURE, OBJECTIVE, INEQUALITY, BOTH = range(4)
_ALLOWED_CLASSES = {
    "none": (),
    "safe": (PURE,),
    "aggressive": (PURE, OBJECTIVE),
    "auto": (PURE, OBJECTIVE, INEQUALITY, BOTH),
}

# These continue the verdicts of `walk`.
COUPLING, KEPT, VIOLATES_ROW, NONLINEAR, DEGENERATE = range(GAVE_UP + 1, GAVE_UP + 6)
_REASONS = {
    newton.DIVERGED: NO_ROOT,
    newton.SINGULAR: SINGULAR_ROOT,
    newton.OUT_OF_BOUNDS: "block: root outside the bounds",
    COUPLING: "block: coupling class not allowed",
    KEPT: "block: holds a kept variable",
    UPSTREAM: "block: depends on a rejected block",
    VIOLATES_ROW: "block: root violates another row",
    NONLINEAR: "block: nonlinear roots were rolled back",
    GAVE_UP: "block: too many Newton solves",
}

# Each may read the whole problem.
MAX_NEWTON_SOLVES = 200


def remove_blocks(work: Workspace) -> Reductions:
    rows, columns = _determined_pairs(work)
    seen = work.block_rejections[columns] != ""
    if seen.all():
        return
    blocks = _Blocks(work, rows, columns)
    is_old = blocks.having(seen)
    blocks.walk.reject(is_old, UPSTREAM)
    blocks.screen()
    with timed(work.report, "block_solve"):
        is_start = blocks.solve()
    with timed(work.report, "residual_check"):
        blocks.check_other_rows()
    blocks.add_to_report(~is_old)

    solved = blocks.verdict[blocks.of_pair] == newton.SOLVED
    fresh = ~solved & ~seen
    if fresh.any():
        verdicts = blocks.verdict[blocks.of_pair[fresh]].tolist()
        yield RejectBlocks(columns[fresh], [_REASONS[verdict] for verdict in verdicts])
    if is_start.any():
        yield StartAtRoot(columns[is_start], blocks.w[columns[is_start]])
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
            rescue, most = (self._rescue, np.inf) if work.initialiser else (None, MAX_NEWTON_SOLVES)
            self.walk = Walk(self._order, self._find_roots, rescue, most)
        self.of_pair = self._order.block_of_pair
        start, self._units = newton.cautious_start(work.start, work.bounds[EXACT])
        self.w = np.where(np.isinf(work.start_trust), work.start, start)
        self._is_singular = np.zeros(self._order.count, dtype=bool)
        # Per pair, where its latest solve ended.
        self._values, self._residuals = np.zeros((2, rows.size))
        inequalities = sparse.keep_rows(work.matrix, ~work.is_equality)
        in_inequality = self.having(sparse.column_counts(inequalities)[columns] > 0)
        self._coupling = OBJECTIVE * self.having(work.cost[columns] != 0) + INEQUALITY * in_inequality

    @property
    def verdict(self) -> Indices:
        return self.walk.verdict

    def having(self, pairs: Mask) -> Mask:
        return sparse.group_any(self.of_pair, pairs, self._order.count)

    def screen(self) -> None:
        work = self._work
        self.walk.reject(
            ~np.isin(self._coupling, _ALLOWED_CLASSES[work.options.auxiliary_coupling]), COUPLING
        )
        self.walk.reject(self.having(work.kept_columns[self._columns]), KEPT)
        if not work.caution.nonlinear_blocks:
            self.walk.reject(self.having(~work.is_linear[self._rows]), NONLINEAR)

    def solve(self) -> Mask:
        """The pairs whose root is only a start for Ipopt: the stages go on past a singular block."""
        self.walk.solve()
        # Without an objective one root is as good as another.
        if not (self._is_singular.any() and self._work.cost.any()):
            return np.zeros(self.of_pair.size, dtype=bool)
        is_start = self._order.downstream(self._is_singular) & (self.verdict == newton.SOLVED)
        self.walk.reject(is_start, np.where(self._is_singular, newton.SINGULAR, UPSTREAM))
        return is_start[self.of_pair]

    def _find_roots(self, pairs: Indices, group: Indices, limit: int, start: Floats | None = None) -> Indices:
        """A root counts only where it is isolated and inside the bounds."""
        work, columns = self._work, self._columns[pairs]
        system, bounds = Subsystem(work, self.w, self._rows[pairs], columns), work.bounds[:, :, columns]

        def in_group_with(flags: Mask) -> Mask:
            return sparse.group_any(group, flags, int(group.max()) + 1)[group]

        # Linear systems call nothing, so they may step outside the bounds on the way.
        box = np.where(in_group_with(system.is_nonlinear), bounds[LOOSE], OUTWARD * np.inf)
        region = newton.Region(bounds[EXACT], box, self._units[columns])
        method = newton.Newton(system.to_within(0.1), region, group, self._order.ranks[pairs])
        verdicts, values, self._residuals[pairs] = method.solve(
            self.w[columns] if start is None else start, limit
        )
        if (is_root := verdicts == newton.SOLVED).any():
            verdicts[is_root & in_group_with(excess(values, bounds[TOLERABLE]) > 0)] = newton.OUT_OF_BOUNDS
            verdicts[is_root & method.is_singular(values)] = newton.SINGULAR
        if work.initialiser and start is None:
            is_open = work.is_nonlinear[columns] & (self._order.sizes[self.of_pair[pairs]] > 1)
            has_lost = in_group_with(is_open & region.has_lost(self.w[columns], values))
            verdicts[(verdicts == newton.SOLVED) & has_lost] = DEGENERATE
        # A root that rounding has put just past a bound goes onto it.
        clipped = np.clip(values, *bounds[EXACT])
        is_near = np.abs(clipped - values) <= 4 * EPSILON * np.maximum(1.0, np.abs(values))
        self._values[pairs] = np.where(is_near, clipped, values)
        solved = pairs[verdicts == newton.SOLVED]
        self.w[self._columns[solved]] = self._values[solved]
        return verdicts

    def _rescue(self, pairs: Indices, verdict: int) -> int:
        """By the stages of a cold start."""
        from ..hard_block import HardBlock

        work, columns = self._work, self._columns[pairs]
        assert work.initialiser
        are_solved = sparse.row_counts(work.substitution) == 0
        are_solved[self._columns[self.verdict[self.of_pair] == newton.SOLVED]] = True
        region = newton.Region(work.bounds[EXACT], work.bounds[LOOSE], self._units).of(columns)
        hard = HardBlock(work, self.w, are_solved, self._rows[pairs], columns, region)
        if verdict == newton.OUT_OF_BOUNDS:
            work.initialiser.give_up(hard, self._values[pairs], "The bounds exclude the root of")
            return verdict
        if (
            verdict == newton.DIVERGED
            or excess(self._values[pairs], work.bounds[TOLERABLE][:, columns]).any()
        ):
            root = work.initialiser.root_of(hard)
        else:
            root = work.initialiser.better_root(hard, self._values[pairs], verdict == newton.SINGULAR)
        if root is None:
            return newton.DIVERGED
        if self._find_roots(pairs, np.zeros_like(pairs), SINGLE_ITERATIONS, root)[0] != newton.SOLVED:
            self.w[columns], self._is_singular[self.of_pair[pairs]] = root, True
        return newton.SOLVED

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
            self.walk.reject(solved & np.isin(component, guilty), VIOLATES_ROW)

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
