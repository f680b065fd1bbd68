"""A cold start: the Williams-Otto plant, simulated from a start of all ones.

A and B react in a stirred tank to the product P, by way of C and with the by-products E and G. A decanter
takes out G and a column most of P. The rest is recycled, but for a purge.
"""

import casadi
import numpy as np

from presolve_tnlp.casadi import Opti

FEED = np.array([13350.0, 30440, 0, 0, 0, 0])  # A, B, C, E, P, G in lb/h
HOLDUP, TEMPERATURE, PURGE = 1500.0, 674.0, 0.1  # lb, degrees Rankine, share
RATE_CONSTANTS = np.array([5.9755e9, 2.5962e12, 9.6283e15]) * np.exp(
    -np.array([12e3, 15e3, 20e3]) / TEMPERATURE
)
STOICHIOMETRY = np.array([[-1, 0, 0], [-1, -1, 0], [2, -2, -1], [0, 2, 0], [0, 1, -0.5], [0, 0, 1.5]])


def simulate(presolve):
    """Returns the solver's statistics and the flow of product."""
    opti = Opti()
    outflow, fractions, recycle, rates = (opti.variable(size) for size in (6, 6, 6, 3))
    a, b, c, _, p, _ = casadi.vertsplit(fractions)
    # The column must leave a tenth of E's weight of P in its bottoms.
    bottoms = casadi.vertcat(outflow[:4], 0.1 * outflow[3], 0)
    opti.subject_to(rates == HOLDUP * casadi.DM(RATE_CONSTANTS) * casadi.vertcat(a * b, b * c, p * c))
    opti.subject_to(fractions * casadi.sum1(outflow) == outflow)
    opti.subject_to(outflow == recycle + FEED + casadi.DM(STOICHIOMETRY) @ rates)
    opti.subject_to(recycle == (1 - PURGE) * bottoms)
    opti.subject_to(opti.x >= 0)
    opti.set_initial(opti.x, 1)

    options = {"presolve": presolve, "detect_simple_bounds": True, "print_time": False}
    opti.solver("ipopt", options, {"print_level": 0, "sb": "yes"})
    try:
        solution = opti.solve()
    except RuntimeError:
        return opti.stats(), None
    return solution.stats(), solution.value(outflow[4] - bottoms[4])


def main():
    print("A cold start: the Williams-Otto plant with its recycle, from a start of all ones.\n")
    for label, presolve in (("plain Ipopt", False), ("presolved", True)):
        stats, product = simulate(presolve)
        result = "" if product is None else f", {product:.0f} lb/h of product"
        print(f"{label:12}{stats['return_status']} after {stats['iter_count']} iterations{result}")
    print(f"\n{stats['presolve']}")


if __name__ == "__main__":
    main()
