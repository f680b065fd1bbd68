"""Variables whose bounds coincide become constants."""

import numpy as np

from ....model.limits import LOWER
from ...reductions import FixAtBound, Reductions
from ...workspace import EXACT, Workspace


def remove_fixed_columns(work: Workspace) -> Reductions:
    columns = np.flatnonzero(work.is_equality[work.m :] & work.removable_columns)
    if columns.size:
        yield FixAtBound(columns, work.bounds[EXACT, LOWER, columns])
