"""Sources are held at zero, and then turned up by degrees. Bed reactors need this.

A source is a rate, a heat flow or a flux: it starts at zero, is linear everywhere, and has a nonlinear row of
its own. Without its sources, a block falls into many small ones.
"""

import numpy as np

from ..numerics import sparse
from ..numerics.newton import DIVERGED, SOLVED, Newton
from ..numerics.partition import BlockOrder
from ..numerics.sparse import Array
from ..numerics.walk import Walk
from .block import Block, Iterate
from .continuation import follow
from .move_limits import GUARDED, limit_moves


def ramp_sources(block: Block, start: Array, first_gain: float = 3e-3) -> Array | None:
    in_nonlinear_row = sparse.group_any(block.rows, block.varies, block.size)[block.rows]
    may_be_source = ((start == 0) & ~block.is_nonlinear)[block.columns] & in_nonlinear_row
    if not may_be_source.any():
        return None
    is_matched = block.matched(1.0 + may_be_source)
    is_source, is_rest = is_matched & may_be_source, is_matched & ~may_be_source
    if not (is_source.any() and is_rest.any()):
        return None
    if (point := block.at(_solve_in_turn(block, block.rows[is_rest], block.columns[is_rest], start))) is None:
        return None
    is_ramped, slopes = sparse.group_any(block.rows, is_source, block.size), is_source * point.entries

    def family(at: Iterate, gain: float) -> tuple[Array, Array]:
        gains, sources = np.where(is_ramped, gain, 1.0), block.row_sums(slopes * at.values[block.columns])
        return gains * at.residuals + (1 - gain) * sources, gains[block.rows] * at.entries + (
            1 - gain
        ) * slopes

    return follow(block, point.values, family, first_gain)


def _solve_in_turn(block: Block, rows: Array, columns: Array, start: Array) -> Array:
    """As far as it goes."""
    order, values = BlockOrder.of(block.system.pattern, rows, columns), start.copy()

    def find_roots(pairs: Array, group: Array, limit: int) -> Array:
        own = columns[pairs]
        newton = Newton(block.part(rows[pairs], own, values), block.region.of(own), group, order.ranks[pairs])
        verdicts, found, _ = newton.solve(values[own], limit)
        values[own] = np.where(verdicts == DIVERGED, values[own], found)
        return np.where(verdicts == DIVERGED, DIVERGED, SOLVED)

    def rescue(pairs: Array, _: int) -> int:
        own = columns[pairs]
        inner = block.inner(rows[pairs], own, values)
        if (found := limit_moves(inner, inner.start, GUARDED)) is None:
            return DIVERGED
        values[own] = found
        return SOLVED

    Walk(order, find_roots, rescue).solve()
    return values
