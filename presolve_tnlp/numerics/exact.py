"""Rational arithmetic for the few questions that a tolerance would answer wrongly. The work is bounded."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from .clock import checkpoint
from .csr import Csr
from .sparse import Array

# Operations, weighted by the length of their numbers. Past it, the answer is "unknown".
MAX_WORK = 200_000
# A sum this small beside its terms is taken to be meant as zero.
MEANT_AS_ZERO = 1e-9

Row = dict[int, Fraction]


class _Elimination:
    def __init__(self) -> None:
        self.work = 0

    def subtract(self, row: Row, pivot_row: Row, pivot: int) -> None:
        """Clear the entry `pivot` of `row`."""
        checkpoint()
        factor = row[pivot] / pivot_row[pivot]
        self.work += len(pivot_row) * (1 + factor.denominator.bit_length() // 512) ** 2
        for column, value in pivot_row.items():
            if total := row.get(column, 0) - factor * value:
                row[column] = total
            else:
                del row[column]


def combine_exactly(matrix: Csr, weights: Array, may_be: Array) -> tuple[Array, Array] | None:
    """Weights near the given ones, and `matrix @ weights`, both rounded from exact values.

    No sum is negative where `may_be[0]` forbids that, or positive where `may_be[1]` does. Sums that only
    rounding keeps from zero are made zero; if the rows are not quite dependent, so are all the weights.
    """
    rows, exact = _rows(matrix), [Fraction(weight) for weight in weights.tolist()]
    is_small = np.abs(matrix @ weights) <= MEANT_AS_ZERO * (abs(matrix) @ np.abs(weights))
    elimination, pivots = _Elimination(), dict[int, tuple[int, Row]]()
    while elimination.work < MAX_WORK:
        sums = [sum(value * exact[column] for column, value in row.items()) for row in rows]
        elimination.work += matrix.nnz
        wrong = [k for k, total in enumerate(sums) if total and not may_be[int(total > 0), k]]
        if not wrong:
            return np.array(exact, dtype=float), np.array(sums, dtype=float)
        if not is_small[wrong].all():
            return None
        # Sums that must vanish, and do so far, would be disturbed by the repair of the others.
        wrong += [] if pivots else np.flatnonzero(is_small & ~may_be.any(axis=0)).tolist()
        for k in sorted(set(wrong), key=lambda k: len(rows[k])):
            row = dict(rows[k])
            while (known := [column for column in row if column in pivots]) and elimination.work < MAX_WORK:
                first = min(known, key=lambda column: pivots[column][0])
                elimination.subtract(row, pivots[first][1], first)
            if row:
                pivots[max(row, key=lambda column: abs(row[column] * exact[column]))] = len(pivots), row
        for pivot, (_, row) in reversed(pivots.items()):
            if elimination.work < MAX_WORK:
                exact[pivot] -= sum(value * exact[column] for column, value in row.items()) / row[pivot]
    return None


def is_semidefinite(symmetric: Csr) -> bool:
    """False also if it would take too long to tell."""
    if symmetric.nnz > MAX_WORK:
        return False
    rows, elimination = _rows(symmetric), _Elimination()
    for k in sorted(range(len(rows)), key=lambda k: len(rows[k])):
        if rows[k] and rows[k].get(k, 0) <= 0:
            return False
        for other in rows[k].keys() - {k}:
            elimination.subtract(rows[other], rows[k], k)
            if elimination.work > MAX_WORK:
                return False
    return True


def _rows(matrix: Csr) -> list[Row]:
    ends, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    spans = (range(start, stop) for start, stop in pairwise(ends))
    return [{columns[k]: Fraction(values[k]) for k in span if values[k]} for span in spans]
