"""Every number that decides which runs happen. They count; none reads a clock.

The size of a problem is that of its KKT matrix: variables that are not fixed, slacks and rows.
"""

from typing import NamedTuple


class Sizes(NamedTuple):
    # With this few variables and rows together a problem is always reduced. Programs rely on that.
    tiny: int
    # Below this size no saving is sure, and no stall is worth stopping for.
    least_reduced: int
    least_watched: int


FOR_CALLBACKS = Sizes(tiny=50, least_reduced=0, least_watched=0)
# There a plan must read the graph, a reduced run brings Python into every iteration, and watching a run
# takes a second solver.
FOR_CASADI = Sizes(tiny=20, least_reduced=15_000, least_watched=1_000)

# Planning has a fixed cost of some milliseconds, which a smaller problem cannot earn back.
LEAST_SAVING_SIZE = 2_000
# Planning and the chain rule cost about as much as this share of the KKT matrix does.
SURE_SHARE = 1 / 3
# With so few degrees of freedom, and a start that satisfies this share of the rows, few iterations are left.
FEW_FREEDOMS, WELL_STARTED = 20, 0.8
# With less than this share to remove, a reduced run takes nearly the original's path.
SLIGHT_SHARE = 0.05
# Plans after the first, in one call.
MOST_REPLANS = 2

# A run has stalled if, in this many iterations, most steps were cut and the infeasibility did not halve.
STALL_WINDOW, STALL_TROUBLED = 40, 25
# A square model is cold if Ipopt takes less than this share of so many steps in a window, or needs its
# restoration.
SHORT_SHARE, COLD_STEPS, COLD_WINDOW = 0.1, 5, 8
# Past this share of a limit of the user's, what is left belongs to one more run.
EARLY = 1 / 3
# A finish starts next to a solution, so one that takes longer than this is none.
FINISH_ITERATIONS = 50
# A KKT error below this is rounding, whatever `tol` asks for.
ROUNDING_ERROR = 1e-11
