"""The other stages again, in other styles and from disturbed starts. The draws are seeded."""

from collections.abc import Iterator

import numpy as np

from ..numerics.sparse import Array
from .balances import open_balances
from .block import Block
from .move_limits import Style, limit_moves
from .pseudo_time import Pace, integrate
from .ramp import ramp, rates, slopes

# The choices for each field.
STYLES = (1.0, 1e-2, 0.0, 0.0), (1.0, 0.1, 1e-3), (0.5, 0.7, 0.85), (0.5, 0.9)
PACES = (0.03, 0.3, 3.0), (1.4, 2.0), (0.02, 0.1)
SHARES = 0.02, 0.06, 0.15
# For all restarts together.
ITERATES = 600


def restart(block: Block, starts: list[Array]) -> Iterator[Array | None]:
    random, end = np.random.default_rng(0), block.iterates + block.allowance(ITERATES)
    # A few variables can afford to be thrown far; among many, some would always land badly.
    spread = 0.01 + 2 / block.size
    for count in range(ITERATES):
        if block.iterates >= end:
            return
        start = starts[random.integers(len(starts))]
        moves = block.sizes(start, 1.0) * np.sinh(spread * random.standard_normal(block.size))
        start = block.moved(start, moves * ((start != 0) | (spread > 0.1)))
        if count % 4 == 1:
            yield integrate(block, start, Pace(*map(random.choice, PACES)))
        elif count % 8 == 2:
            yield ramp(block, start, (rates, slopes)[random.integers(2)](block), 10 ** random.uniform(-6, -2))
        elif count % 4 == 3:
            yield open_balances(block, start, random.choice(SHARES))
        else:
            yield limit_moves(block, start, Style(*map(random.choice, STYLES)))
