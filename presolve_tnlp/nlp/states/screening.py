"""Which inequalities Ipopt gets in the reduced space, where each is a dense row.

MUMPS factorises all dense rows as one block, in cubic time. So of very many, Ipopt first gets those
near their limits; when its iterates or its solution violate others, it starts again with those too.
"""

import numpy as np

from ...model.arrays import Floats, Mask, mask_of
from ...model.limits import LOWER, UPPER
from ...numerics.csr import Csr

MAX_UNSCREENED = 1000
ROWS_PER_ROUND = 150
# A run that ignores more violated rows than this strays too far to be worth finishing.
MAX_VIOLATED = 25


def room(values: Floats, limits: Floats) -> Floats:
    """The distance to the nearer limit, negative outside."""
    return np.minimum(values - limits[LOWER], limits[UPPER] - values)


def most_urgent(hidden: Mask, rooms: Floats, jacobian: Csr, tangents: Floats) -> Mask:
    """The hidden extended rows whose limits the shortest move of the controls would reach."""
    slopes = np.linalg.norm(np.vstack([jacobian @ tangents, tangents]), axis=1)
    rows = np.flatnonzero(hidden)
    distances = rooms[rows] / np.maximum(slopes[rows], 1e-12)
    return mask_of(
        rows[np.argsort(distances)[: ROWS_PER_ROUND + min((distances < 0).sum(), ROWS_PER_ROUND)]],
        hidden.size,
    )
