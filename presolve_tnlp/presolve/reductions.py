"""What a rule can propose. `apply` is the one place that changes the workspace and records the undo."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Floats, Indices, mask_of
from ..model.limits import LOWER, UPPER
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.pivots import elimination_matrix
from ..numerics.products import TooDense
from ..plan.merges import Merge
from ..plan.plan import Definitions
from ..plan.records import FixedAtBound, Record
from .moving_limits import check_constant_rows, move_limits
from .workspace import EXACT, LOOSE, Workspace, bound_rows, spread, transformed_cost

# Even a named strategy ends where its fill is out of step with the problem.
FREE_TERMS, TERMS_PER_ENTRY = 500_000, 20


class Reduction:
    # Whether other rules may find something new afterwards.
    is_progress = True

    def apply(self, work: Workspace) -> None:
        raise NotImplementedError


# A rule is a generator. Each reduction is applied before the rule goes on.
Reductions = Iterator[Reduction]


@dataclass(frozen=True)
class DropRows(Reduction):
    """Their multiplier is zero. Without `surplus` equalities, blocks that were rejected get another try."""

    rows: Indices
    surplus: bool = False

    def apply(self, work: Workspace) -> None:
        work.live_rows[self.rows] = False
        work.matrix = sparse.keep_rows(work.matrix, work.live_rows)
        if self.surplus:
            work.block_rejections[:] = ""


@dataclass(frozen=True)
class MergeRows(Reduction):
    """Each row is `slope` times its target plus a constant, so it goes and the target takes its limits."""

    rows: Indices
    targets: Indices
    slopes: Floats
    intercepts: Floats

    def apply(self, work: Workspace) -> None:
        move_limits(work, self.rows, self.targets, self.slopes, self.intercepts)
        DropRows(self.rows).apply(work)


@dataclass(frozen=True)
class SetLimits(Reduction):
    """`where` indexes [layer, side, extended row]."""

    where: tuple[Any, ...]
    values: Floats

    def apply(self, work: Workspace) -> None:
        work.limits[self.where] = self.values


@dataclass(frozen=True)
class FixAtBound(Reduction):
    columns: Indices
    values: Floats

    def apply(self, work: Workspace) -> None:
        work.records.append(FixedAtBound(self.columns))
        _fix(work, self.columns, self.values)


@dataclass(frozen=True)
class FixAtRoot(Reduction):
    """The `rows` determine the `columns`. The adjoint solve is the undo."""

    rows: Indices
    columns: Indices
    values: Floats

    def apply(self, work: Workspace) -> None:
        work.chose_a_root |= not work.is_linear[self.rows].all()
        work.pivots.append((self.rows, self.columns))
        DropRows(self.rows).apply(work)
        _fix(work, self.columns, self.values)


@dataclass(frozen=True)
class StartAtRoot(Reduction):
    columns: Indices
    values: Floats

    def apply(self, work: Workspace) -> None:
        work.start[self.columns], work.start_trust[self.columns] = self.values, np.inf
        work.chose_a_root = True


@dataclass(frozen=True)
class Substitute(Reduction):
    """Independent pivots in linear equalities. Their bounds move; the adjoint solve is the undo."""

    rows: Indices
    columns: Indices

    def apply(self, work: Workspace) -> None:
        order, m = np.argsort(self.columns), work.m
        rows, columns = self.rows[order], self.columns[order]
        transform, pivots = elimination_matrix(work.matrix, rows, columns)
        step = np.zeros(work.n)
        step[columns] = (work.limits[EXACT, LOWER, rows] - work.offset[rows]) / pivots

        work.pivots.append((rows, columns))
        bounded = columns[work.is_bounded[columns]]
        inputs = sparse.row_counts(transform)[bounded]
        constant, single, general = bounded[inputs == 0], bounded[inputs == 1], bounded[inputs > 1]
        check_constant_rows(work, m + constant, step[constant])
        entry = transform.indptr[single]
        move_limits(work, m + single, m + transform.indices[entry], transform.data[entry], step[single])
        _hand_over_starts(work, columns, transform, step)

        DropRows(rows).apply(work)
        if general.size:
            work.live_rows[m + general], work.offset[m + general] = True, 0.0
            work.matrix = work.matrix + bound_rows(work, general)
        _move_origin(work, columns, step)
        terms = max(
            sparse.row_counts(transform)[part.indices].sum() for part in (work.matrix, work.substitution)
        )
        if terms > FREE_TERMS + TERMS_PER_ENTRY * (work.task.model.entry_rows.size + work.n):
            raise TooDense
        work.matrix = sparse.multiply(work.matrix, transform)
        work.substitution = sparse.multiply(work.substitution, transform)
        work.cost, work.curvature = transformed_cost(work.cost, transform), spread(work.curvature, transform)


@dataclass(frozen=True)
class Define(Reduction):
    """The last reduction: the matrix keeps these rows and columns, for the chain rule."""

    definitions: Definitions

    def apply(self, work: Workspace) -> None:
        work.definitions, rows, columns = self.definitions, self.definitions.rows, self.definitions.columns
        work.live_rows[rows] = work.live_columns[columns] = False
        work.live_rows[work.m + columns] = work.is_bounded[columns]
        work.pivots.append((rows, columns))


@dataclass(frozen=True)
class MergeColumns(Reduction):
    """The survivor stands for itself plus ratio times the other's distance from a resting value."""

    survivors: Indices
    merged: Indices
    ratios: Floats

    def apply(self, work: Workspace) -> None:
        survivors, merged, ratios = self.survivors, self.merged, self.ratios
        own, other = work.bounds[:, :, survivors], work.bounds[:, :, merged]
        rest = np.clip(0.0, other[EXACT, LOWER], other[EXACT, UPPER])
        pairs = np.tile(np.arange(merged.size), 2)
        moves = np.append(np.ones(merged.size), -ratios), np.append(merged, survivors), pairs
        directions = work.substitution @ Csr.from_triplets(*moves, (work.n, merged.size))
        work.merges.append(
            Merge(survivors, merged, rest, ratios, own[EXACT], other[LOOSE] - rest, directions)
        )

        reach = ratios * (other - rest)
        work.bounds[:, :, survivors] = own + np.where(ratios < 0, reach[:, ::-1], reach)
        work.start[survivors] += ratios * (work.start[merged] - rest)
        FixAtBound(merged, rest).apply(work)


@dataclass(frozen=True)
class RelyOnLinearity(Reduction):
    """Have the solve watch the derivatives of the variables behind these columns."""

    columns: Indices

    def apply(self, work: Workspace) -> None:
        uses = mask_of(self.columns, work.n)[work.substitution.indices]
        variables = sparse.group_any(sparse.entry_rows(work.substitution), uses, work.n)
        np.copyto(work.relied_on.gradient, work.linearity.gradient, where=variables)
        np.copyto(
            work.relied_on.jacobian, work.linearity.jacobian, where=variables[work.task.model.entry_columns]
        )


@dataclass(frozen=True)
class AddRecord(Reduction):
    """For a rule with an undo of its own."""

    record: Record

    def apply(self, work: Workspace) -> None:
        work.records.append(self.record)


@dataclass(frozen=True)
class Reserve(Reduction):
    """These columns, and no others, are tied to one row that may define them."""

    rows: Indices
    columns: Indices
    is_progress = False

    def apply(self, work: Workspace) -> None:
        work.own_row[:] = -1
        work.own_row[self.columns] = self.rows


@dataclass(frozen=True)
class RejectBlocks(Reduction):
    """Remembered, so that a later pass neither retries nor recounts them."""

    columns: Indices
    reasons: list[str]
    is_progress = False

    def apply(self, work: Workspace) -> None:
        work.block_rejections[self.columns] = self.reasons


def _fix(work: Workspace, columns: Indices, values: Floats) -> None:
    step = np.zeros(work.n)
    step[columns] = values
    _move_origin(work, columns, step)
    work.matrix = sparse.keep_entries(work.matrix, work.live_columns[work.matrix.indices])
    work.substitution = sparse.keep_entries(work.substitution, work.live_columns[work.substitution.indices])
    work.cost[columns] = 0.0


def _move_origin(work: Workspace, columns: Indices, step: Floats) -> None:
    work.live_columns[columns] = False
    work.offset, work.shift = work.offset + work.matrix @ step, work.shift + work.substitution @ step


def _hand_over_starts(work: Workspace, columns: Indices, transform: Csr, step: Floats) -> None:
    """Of variables tied to each other, the one with the most credible start sets the common start."""
    columns = columns[sparse.row_counts(transform)[columns] == 1]
    entries = transform.indptr[columns]
    survivors, trust = transform.indices[entries], work.start_trust[columns]
    offered = (work.start[columns] - step[columns]) / transform.data[entries]
    best = sparse.group_argmin(survivors, -trust, work.n)
    best = best[trust[best] > work.start_trust[survivors[best]]]
    work.start[survivors[best]], work.start_trust[survivors[best]] = offered[best], trust[best]
