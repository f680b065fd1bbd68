"""Move limits again, in other styles and from disturbed starts. The draws are seeded."""

from collections.abc import Iterator

import numpy as np

from ..numerics.sparse import Array
from .block import Block
from .move_limits import Style, limit_moves

CHOICES = {
    "penalty": (1.0, 1e-2, 1e-4, 0.0),
    "floor": (1.0, 0.1, 1e-3),
    "first_limit": (1.0, 0.3, 0.05),
    "shrink": (0.3, 0.5, 0.7),
    "share_to_bound": (0.5, 0.9, 0.99),
}
FEWEST, MOST = 4, 24


def restart(block: Block, starts: tuple[Array, Array]) -> Iterator[Array | None]:
    random = np.random.default_rng(0)
    for count in range(min(FEWEST + block.size // 4, MOST)):
        start = starts[count % 2]
        spread = 0.05 + 2 / block.size
        moves = block.sizes(start, 1.0) * np.expm1(spread * random.standard_normal(block.size))
        start = block.moved(start, np.where((start != 0) | (block.size < 10), moves, 0.0), 0.5)
        yield limit_moves(block, start, Style(**{name: random.choice(own) for name, own in CHOICES.items()}))
