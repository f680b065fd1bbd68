"""Sources are held at zero, and then turned up by degrees. Bed reactors and packed columns need this.

Without its sources, a block falls into many small ones. Each source takes the place of one of its rows.
"""

import numpy as np

from ..numerics.newton import DIVERGED, SOLVED, Newton
from ..numerics.partition import BlockOrder
from ..numerics.sparse import Array
from ..numerics.walk import Walk
from .block import Block, Iterate
from .continuation import follow
from .kindred import are_alike
from .move_limits import BOLD, GUARDED, limit_moves


def rates(block: Block) -> Array:
    """Per entry: a rate, a heat flow or a flux in its own row. That is nonlinear, but not in the source."""
    return _is_unset(block) & block.rows_with(block.varies)[block.rows]


def slopes(block: Block) -> Array:
    """Per entry: a derivative along a unit, in its balance. Its other row is a finite difference."""
    if (point := block.at(block.start)) is None:
        return np.zeros(block.rows.size, dtype=bool)
    is_unset, is_linear = _is_unset(block), ~block.rows_with(block.varies)
    may_be = (is_linear & (block.row_sums(1.0 * is_unset) == 1))[block.rows]
    others = point.entries * ~is_unset
    cancels = np.abs(block.row_sums(others)) < 1e-9 * block.row_sums(np.abs(others))
    is_differenced = block.columns_with(may_be & ~is_unset & cancels[block.rows])
    # At an inlet, one of the terms of a difference belongs to an earlier block.
    in_difference = may_be & block.rows_with(is_differenced[block.columns])[block.rows]
    return block.columns_with(in_difference & is_unset)[block.columns] & ~in_difference


def _is_unset(block: Block) -> Array:
    return ((block.start == 0) & ~block.is_nonlinear)[block.columns]


def ramp(block: Block, start: Array, may_be_source: Array, first_gain: float = 3e-3) -> Array | None:
    if not may_be_source.any():
        return None
    is_matched = block.matched(1.0 + may_be_source)
    is_source, is_rest = is_matched & may_be_source, is_matched & ~may_be_source
    if not (is_source.any() and is_rest.any()):
        return None
    values = _solve_in_turn(block, block.rows[is_rest], block.columns[is_rest], start)
    if values is None or (point := block.at(values)) is None:
        return None
    is_ramped, own = block.rows_with(is_source), is_source * point.entries

    def family(at: Iterate, gain: float) -> tuple[Array, Array]:
        gains, sources = np.where(is_ramped, gain, 1.0), block.row_sums(own * at.values[block.columns])
        return gains * at.residuals + (1 - gain) * sources, gains[block.rows] * at.entries + (1 - gain) * own

    return follow(block, point.values, family, first_gain)


def _solve_in_turn(block: Block, rows: Array, columns: Array, start: Array) -> Array | None:
    order, values = BlockOrder.of(block.system.pattern, rows, columns), start.copy()
    # By their size: the columns of the latest small block that Newton's method did not solve.
    latest: dict[int, Array] = {}
    has_failed = False

    def find_roots(pairs: Array, group: Array, limit: int) -> Array:
        own = columns[pairs]
        newton = Newton(block.part(rows[pairs], own, values), block.region.of(own), group, order.ranks[pairs])
        verdicts, found, _ = newton.solve(values[own], limit)
        values[own] = np.where(verdicts == DIVERGED, values[own], found)
        return np.where(verdicts == DIVERGED, DIVERGED, SOLVED)

    def rescue(pairs: Array, _: int) -> int:
        nonlocal has_failed
        own, inner = columns[pairs], block.inner(rows[pairs], columns[pairs], values)
        tries = [(inner.start, GUARDED), (inner.start, BOLD)]
        if (like := latest.get(own.size)) is not None and are_alike(start[like], start[own]):
            tries.insert(0, (values[like].clip(*inner.region.box), BOLD))
        for guess, style in [] if has_failed else tries:
            if (found := limit_moves(inner, guess, style)) is not None:
                values[own], latest[own.size] = found, own
                return SOLVED
        has_failed = True
        return DIVERGED

    Walk(order, find_roots, rescue).solve()
    return None if has_failed else values
