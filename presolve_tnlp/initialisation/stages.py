"""The stages in their order, and the choice among roots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.newton import DIVERGED
from ..numerics.sparse import Array
from ..numerics.walk import SINGLE_ITERATIONS
from .balances import open_balances
from .block import Block
from .move_limits import limit_moves
from .pseudo_time import integrate
from .ramp import ramp_sources
from .restarts import restart


class Root(NamedTuple):
    """Without a `stage`, Newton's method found it."""

    values: Array
    stage: str | None


def find_root(block: Block, kindred: Array, degenerate: Array | None = None) -> Root | None:
    """For a block in which Newton's method found no root, or a `degenerate` one."""
    if degenerate is not None:
        return _revived(block, Root(degenerate, None))
    for stage, values in _tries(block, kindred):
        if (root := _finished(block, values)) is not None:
            return _revived(block, Root(root, stage))
    return None


def _revived(block: Block, root: Root) -> Root:
    """What has vanished, such as biomass that is washed out, is put back. It stays if it can live."""

    def lost(values: Array) -> Array:
        return block.region.has_lost(block.start, values) & block.is_nonlinear

    if not (is_lost := lost(root.values)).any():
        return root
    other = _finished(block, integrate(block, np.where(is_lost, block.start, root.values)))
    return root if other is None or lost(other).sum() >= is_lost.sum() else Root(other, "pseudo-time")


def _tries(block: Block, kindred: Array) -> Iterator[tuple[str, Array | None]]:
    start = block.start
    if (kindred != start).any():
        yield "a start from like variables", kindred
    if not block.is_nonlinear.any():
        return
    yield "move limits", limit_moves(block, kindred)
    yield "open balances", open_balances(block, kindred)
    yield "pseudo-time", integrate(block, kindred)
    yield "a ramp", ramp_sources(block, start)
    for values in restart(block, (start, kindred)):
        yield "a restart", values


def _finished(block: Block, values: Array | None) -> Array | None:
    if values is None:
        return None
    verdicts, values, _ = block.newton.solve(values, SINGLE_ITERATIONS)
    return None if verdicts[0] == DIVERGED else values
