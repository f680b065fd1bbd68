"""The stages in their order, and the choice among roots."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.newton import DIVERGED, SINGULAR
from ..numerics.sparse import Array
from ..numerics.walk import SINGLE_ITERATIONS
from .balances import open_balances
from .block import Block
from .move_limits import BOLD, FINE, GUARDED, limit_moves
from .pseudo_time import SHORTEST_SPAN, Pace, integrate
from .ramp import ramp, rates, slopes
from .restarts import restart

# What has vanished is put back at this multiple of its start.
SEED = 10.0


class Root(NamedTuple):
    """Without a `stage`, Newton's method found it."""

    values: Array
    stage: str | None


def find_root(block: Block, repeated: Array | None, kindred: Callable[[], list[Array]]) -> Root | None:
    """For a block in which Newton's method found no root."""
    for stage, values in _tries(block, repeated, kindred):
        if (found := _finished(block, values)) is not None:
            return improved(block, Root(found[0], stage), found[1] == SINGULAR)
    return None


def improved(block: Block, root: Root, is_singular: bool) -> Root:
    """A degenerate root gets a second try."""

    def lost(values: Array) -> Array:
        return block.region.has_lost(block.start, values) & block.is_nonlinear

    def distance(values: Array) -> float:
        moves = np.abs(values - block.start) / np.maximum(np.abs(values), block.sizes(block.start, 1.0))
        return moves.sum()

    # Newton's steps slide far along a valley of roots, as in a loop of pressures.
    if is_singular and (found := _finished(block, limit_moves(block, block.start, GUARDED))):
        root = min(root, Root(found[0], root.stage), key=lambda each: distance(each.values))
    # What has vanished, such as biomass that is washed out, is put back. It stays if it can live.
    if (is_lost := lost(root.values)).any():
        seeded = block.moved(root.values, is_lost * SEED * block.start)
        found = _finished(block, integrate(block, seeded, Pace(SHORTEST_SPAN, growth=4.0), is_lost))
        if found and lost(found[0]).sum() < is_lost.sum():
            return Root(found[0], "pseudo-time")
    return root


def _tries(
    block: Block, repeated: Array | None, find_kindred: Callable[[], list[Array]]
) -> Iterator[tuple[str, Array | None]]:
    if repeated is not None:
        yield "a start from a like block", repeated
        yield "a start from a like block", limit_moves(block, repeated, GUARDED)
    start, kindred = block.start, [_with_values(block, each) for each in find_kindred()]
    guess = kindred[0]
    if (guess != start).any():
        yield "a start from like variables", guess
    yield "move limits", limit_moves(block, guess, GUARDED)
    if not block.is_nonlinear.any():
        return
    yield "move limits", limit_moves(block, start, BOLD)
    yield "pseudo-time", integrate(block, start, Pace(span=0.3))
    yield "pseudo-time", integrate(block, start, Pace())
    yield "a ramp", ramp(block, start, rates(block))
    yield "a ramp", ramp(block, start, slopes(block))
    yield "open balances", open_balances(block, guess)
    if (kindred[1] != guess).any():
        yield "open balances", open_balances(block, kindred[1])
    yield "move limits", limit_moves(block, guess, FINE)
    for values in restart(block, [start, *kindred]):
        yield "a restart", values
    yield "a restart", block.nearest


def _with_values(block: Block, guess: Array) -> Array:
    """Where a guess leaves a row without a value, that row's variables keep their start."""
    is_void = ~np.isfinite(block.system.residuals(guess))
    return np.where(block.columns_with(is_void[block.rows]), block.start, guess)


def _finished(block: Block, values: Array | None) -> tuple[Array, int] | None:
    """The root that Newton's method reaches from here, and its verdict."""
    if values is None:
        return None
    verdicts, values, _ = block.newton.solve(values, SINGLE_ITERATIONS)
    return None if verdicts[0] == DIVERGED else (values, verdicts[0])
