"""CVXPY: a loaded die of most entropy. The library differentiates its latest evaluation, at whatever `x`."""

import cvxpy as cp
import numpy as np

chances = cp.Variable(6, bounds=[0, 1])
chances.value = np.full(6, 1 / 6)
rows = [cp.sum(chances) == 1, np.arange(1, 7) @ chances == 4.5]
problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(chances))), rows)
problem.solve(solver=cp.IPOPT, nlp=True)

ratios = chances.value[1:] / chances.value[:-1]
assert problem.status == cp.OPTIMAL and np.ptp(ratios) < 1e-5 and abs(ratios[0] - 1.4493) < 1e-4
