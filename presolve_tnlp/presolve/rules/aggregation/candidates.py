"""The entries that could serve as pivots, and what a strategy needs to know about them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ....model.arrays import Floats, Indices, Mask
from ....numerics import sparse
from ....numerics.csr import Csr
from ....numerics.pivots import row_shares
from ....plan.plan import Definitions
from ...workspace import Workspace

# A pivot this far below the row's original coefficients may be the remains of a cancellation.
NOISE = 1e-9
# How far an eliminated variable may move per unit of a remaining one, over a whole chain of pivots. The
# square of this multiplies the condition of the Hessian. Newton's method loses only digits to that, but
# L-BFGS, which starts from the identity, loses its speed.
MAX_GROWTH, MAX_GROWTH_WITHOUT_HESSIAN = 1e3, 1.5
# Entries that one pivot may add to the matrix and to the map back to the user's variables.
MAX_FILL = 100


@dataclass(frozen=True)
class Candidates:
    """Constant entries of removable equalities. `strength` compares each with the rest of its row.

    `is_tame` says whether the growth stays bounded, together with that of all earlier pivots.
    """

    entries: Indices
    rows: Indices
    columns: Indices
    row_length: Indices
    column_length: Indices
    strength: Floats
    is_tame: Mask

    @classmethod
    def of(cls, work: Workspace, matrix: Csr, among: Mask) -> "Candidates":
        # Models mix units, so a pivot may be large as a coefficient or as a term.
        eligible, floors = among & work.removable_rows & work.is_equality, NOISE * work.row_size
        entries, rows, *shares = row_shares(matrix, eligible, floors, work.task.units, work.kept_columns)
        columns, lengths = matrix.indices[entries], sparse.row_counts(matrix)[rows]
        strength, is_tame = np.maximum(shares[0], shares[1]), tame_pivots(work, columns, *shares)
        # A row of two only rescales a variable: with no growth through its larger entry, and else only once.
        is_first = (work.gains[0, columns] == 1) & (growth_limit(work) == MAX_GROWTH)
        is_tame |= (lengths <= 2) & ((shares[0] == 1) | is_first)
        return cls(entries, rows, columns, lengths, sparse.column_counts(matrix)[columns], strength, is_tame)

    def growth(self, curvature: Floats) -> Floats:
        """The change in KKT nonzeros if the pivot is eliminated, assuming that no fill coincides."""
        inputs, users = self.row_length - 1.0, self.column_length - 1.0
        on_diagonal, off_diagonal = curvature.take(self.columns, axis=1)
        jacobian = inputs * users - (inputs + users + 1)
        hessian = off_diagonal * (inputs - 1) + np.minimum(on_diagonal, 1) * (inputs * (inputs + 1) / 2 - 1)
        return jacobian + hessian


def growth_limit(work: Workspace) -> float:
    """An LP has no curvature to distort."""
    has_curvature = work.is_nonlinear.any()
    return MAX_GROWTH_WITHOUT_HESSIAN if has_curvature and not work.task.uses_hessian else MAX_GROWTH


def tame_pivots(work: Workspace, columns: Indices, as_coefficient: Floats, as_term: Floats) -> Mask:
    """The pivots are given by their shares of their rows. Either measure of size may excuse one."""
    limit, (by_coefficient, by_term) = growth_limit(work), work.gains[:, columns]
    return (by_coefficient <= limit * as_coefficient) | ((by_term <= limit * as_term) & (limit == MAX_GROWTH))


def compact_pivots(work: Workspace, rows: Indices, columns: Indices) -> Mask:
    """Along a chain of integrators the matrix shrinks with each pivot, while the map becomes a triangle."""
    users = sparse.column_counts(work.matrix) + sparse.column_counts(work.substitution)
    return (users[columns] - 2) * (sparse.row_counts(work.matrix)[rows] - 2) <= MAX_FILL


class Strategy(Protocol):
    def propose_linear(self, work: Workspace) -> tuple[Candidates, Floats]:
        """Pivots in linear rows with a cost each: lower is better, infinite is unwanted."""

    def choose_definitions(self, work: Workspace) -> Definitions:
        """Pivots in the remaining rows, in a triangular order."""
