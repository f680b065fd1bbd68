"""The stages in their order, and the choice among roots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.newton import DIVERGED
from ..numerics.sparse import Array
from ..numerics.walk import SINGLE_ITERATIONS
from .balances import open_balances
from .block import Block
from .move_limits import BOLD, GUARDED, limit_moves
from .pseudo_time import Pace, integrate
from .ramp import ramp_sources
from .restarts import restart

# What has vanished is put back at this multiple of its start.
SEED = 10.0


class Root(NamedTuple):
    """Without a `stage`, Newton's method found it."""

    values: Array
    stage: str | None


def find_root(
    block: Block, repeated: Array | None, kindred: list[Array], degenerate: Array | None
) -> Root | None:
    """For a block in which Newton's method found no root, or a `degenerate` one."""
    if degenerate is not None:
        return _revived(block, Root(degenerate, None))
    for stage, values in _tries(block, repeated, kindred):
        if (root := _finished(block, values)) is not None:
            return _revived(block, Root(root, stage))
    return None


def _revived(block: Block, root: Root) -> Root:
    """What has vanished, such as biomass that is washed out, is put back. It stays if it can live."""

    def lost(values: Array) -> Array:
        return block.region.has_lost(block.start, values) & block.is_nonlinear

    for base in (root.values, block.start):
        if not (is_lost := lost(root.values)).any():
            break
        seeded = block.moved(base, np.where(is_lost, SEED * block.start - base, 0.0))
        other = _finished(block, integrate(block, seeded, Pace()))
        if other is not None and lost(other).sum() < is_lost.sum():
            root = Root(other, "pseudo-time")
    return root


def _tries(block: Block, repeated: Array | None, kindred: list[Array]) -> Iterator[tuple[str, Array | None]]:
    start, guess = block.start, kindred[0]
    if repeated is not None:
        yield "a start from a like block", repeated
        yield "a start from a like block", limit_moves(block, repeated, GUARDED)
    if (guess != start).any():
        yield "a start from like variables", guess
    yield "move limits", limit_moves(block, guess, GUARDED)
    if not block.is_nonlinear.any():
        return
    yield "move limits", limit_moves(block, start, BOLD)
    yield "pseudo-time", integrate(block, start, Pace(span=0.3))
    yield "pseudo-time", integrate(block, start, Pace())
    yield "a ramp", ramp_sources(block, start)
    yield "open balances", open_balances(block, guess)
    if (kindred[1] != guess).any():
        yield "open balances", open_balances(block, kindred[1])
    for values in restart(block, [start, *kindred]):
        yield "a restart", values


def _finished(block: Block, values: Array | None) -> Array | None:
    if values is None:
        return None
    verdicts, values, _ = block.newton.solve(values, SINGLE_ITERATIONS)
    return None if verdicts[0] == DIVERGED else values
