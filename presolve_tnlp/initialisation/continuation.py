"""Following the roots of a family of equations from an easy member, at 0, to the block's own, at 1."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..numerics.newton import DIVERGED
from ..numerics.sparse import Array
from .block import Block, Iterate

# A member's residuals and entries, from those of the block.
Family = Callable[[Iterate, float], tuple[Array, Array]]

ITERATES, CORRECTIONS, LEAP_ITERATIONS = 500, 10, 20
# The shares of a stride that are tried in turn, down to this share of the way that is done or left.
SHARES, LEAST_STRIDE = (1.0, 1 / 4, 1 / 16, 1 / 256), 0.1
# Where all fail, the path may turn back. Leaps then start so much earlier, and aim so much further.
RUN_UP, LEAPS = 3.0, (2.0, 6.0, 30.0)


def follow(block: Block, start: Array, family: Family, stride: float) -> Array | None:
    path, reached, end = {0.0: start}, 0.0, block.iterates + block.allowance(ITERATES)
    while reached < 1 and block.iterates < end:
        before = block.iterates
        for aim, found in _next_points(block, family, path, reached, stride):  # noqa: B007
            if found is not None:
                break
            if (before := block.iterates) >= end:
                return None
        else:
            return None
        steps, path[aim] = block.iterates - before, found
        reached, stride = aim, (aim - reached) * (4 if steps < 5 else 2 if steps < 8 else 1.3)
    return path.get(1.0)


def _next_points(
    block: Block, family: Family, path: dict[float, Array], reached: float, stride: float
) -> Iterator[tuple[float, Array | None]]:
    for share in SHARES:
        aim = 1.0 if share == 1 and reached + stride >= 1 else reached + share * min(stride, 1 - reached)
        if aim - reached > LEAST_STRIDE * min(reached, 1 - reached):
            yield aim, _correct(block, family, aim, path[reached])
    for earlier in sorted({0.0, max(place for place in path if RUN_UP * place <= reached)}, reverse=True):
        for aim in sorted({min(1.0, leap * (reached or stride)) for leap in LEAPS}):
            yield aim, _leap(block, family, aim, path[earlier])


def _correct(block: Block, family: Family, aim: float, values: Array) -> Array | None:
    """Full steps, since damped ones stop at every kink."""
    for count in range(CORRECTIONS):
        if (point := block.at(values)) is None:
            break
        (residuals, entries), sizes = family(point, aim), block.sizes(values, 0.1)
        step = block.step(entries, residuals, sizes)
        values = block.moved(values, step)
        length = (np.abs(step) / np.maximum(sizes, np.abs(values)))[block.is_nonlinear].max(initial=0.0)
        if length < (1e-5 if aim == 1 else 0.03):
            return values
        if not length < (3 if count else 100):
            break
    return None


def _leap(block: Block, family: Family, aim: float, values: Array) -> Array | None:
    def member(values: Array) -> tuple[Array, Array]:
        point = block.at(values)
        return family(point, aim) if point else (np.full(block.size, np.nan), block.system.pattern.data)

    system = replace(block.system, residuals=lambda at: member(at)[0], derivatives=lambda at: member(at)[1])
    verdicts, values, _ = block.newton.on(system).solve(values, LEAP_ITERATIONS)
    return None if verdicts[0] == DIVERGED else values
