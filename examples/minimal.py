"""The one changed line: minimise x^2 + y^2 + w^2 - 18 w with x = y and y = 2 w."""

import numpy as np

from presolve_tnlp import wrap_with_presolve


class Aliases:
    def objective(self, v):
        return v @ v - 18 * v[2]

    def gradient(self, v):
        return 2 * v - [0, 0, 18]

    def constraints(self, v):
        return [v[0] - v[1], v[1] - 2 * v[2]]

    def jacobian(self, v):
        return [[1, -1, 0], [0, 1, -2]]


# Before: nlp = cyipopt.Problem(3, 2, Aliases(), cl=[0, 0], cu=[0, 0])
nlp = wrap_with_presolve(Aliases(), cl=[0, 0], cu=[0, 0], auxiliary=True)
nlp.add_option("print_level", 0)
nlp.add_option("sb", "yes")
x, info = nlp.solve(np.ones(3))

print("x           =", x.round(6))
print("multipliers =", info["mult_g"].round(6))
print(info["presolve"])
