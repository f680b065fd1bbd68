"""Optimal control of a binary distillation column: plain Ipopt beside presolved.

The reflux ratio moves the column from one steady state towards a purer distillate. Trays have
constant holdup and constant relative volatility; time is discretised by backward Euler. As in an
equation-oriented model, vapour fractions, flows and time derivatives are variables of their own.
"""

import argparse
import time

import numpy as np
from scipy.optimize import fsolve

from presolve_tnlp import wrap_with_presolve

FEED, DISTILLATE = 0.4, 0.2
CONDENSER_HOLDUP, TRAY_HOLDUP, REBOILER_HOLDUP = 0.5, 0.25, 1.0
START_REFLUX, TARGET_REFLUX, PURITY_WEIGHT = 1.5, 2.0, 1000.0


class Distillation:
    """A cyipopt problem object. Rows are linear terms, products of two variables and equilibria."""

    def __init__(self, steps=300, trays=32, volatility=1.6, feed_fraction=0.5, horizon=50.0):
        self.volatility, self.feed_fraction, self.trays = volatility, feed_fraction, trays
        self.holdup = np.r_[CONDENSER_HOLDUP, np.full(trays - 2, TRAY_HOLDUP), REBOILER_HOLDUP]
        self.feed_tray = trays // 2
        initial = self.steady_state(START_REFLUX)
        self.target_purity = self.steady_state(TARGET_REFLUX)[0]

        index = np.arange(steps * (3 * trays + 4)).reshape(steps, -1)
        liquid, vapour, rate = np.split(index[:, : 3 * trays], 3, axis=1)
        reflux, down, up, stripping = np.split(index[:, 3 * trays :], 4, axis=1)
        self.n, self.m = index.size, 0
        self.purity, self.reflux, self.liquid = liquid[:, 0], reflux[:, 0], liquid.ravel()
        self.lb, self.ub = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.lb[reflux], self.ub[reflux] = 1.0, 5.0
        self.x0 = np.zeros(self.n)
        self.x0[liquid], self.x0[vapour] = 0.5, 0.5
        self.x0[reflux], self.x0[down], self.x0[up], self.x0[stripping] = 3.0, 0.6, 0.8, 1.0

        self._linear, self._products, self._targets = [], [], []
        self._add_rows(down, 0.0, [(1.0, down), (-DISTILLATE, reflux)])
        self._add_rows(up, DISTILLATE, [(1.0, up), (-1.0, down)])
        self._add_rows(stripping, FEED, [(1.0, stripping), (-1.0, down)])
        self.equilibrium_rows = self._add_rows(vapour, 0.0, [(1.0, vapour)])
        step = horizon / steps
        self._add_rows(rate[:1], initial, [(1.0, liquid[:1]), (-step, rate[:1])])
        self._add_rows(rate[1:], 0.0, [(1.0, liquid[1:]), (-1.0, liquid[:-1]), (-step, rate[1:])])
        for tray in range(trays):
            self._add_balance(tray, liquid, vapour, rate, *(flow[:, 0] for flow in (down, up, stripping)))
        self._linear = [np.concatenate(part) for part in zip(*self._linear, strict=True)]
        self._products = [np.concatenate(part) for part in zip(*self._products, strict=True)]
        self.cl = self.cu = np.concatenate(self._targets)

    def _add_balance(self, tray, liquid, vapour, rate, down, up, stripping):
        linear, here = [(-self.holdup[tray], rate[:, tray])], liquid[:, tray]
        if tray == 0:
            products = [(1.0, up, vapour[:, 1]), (-1.0, up, here)]
        else:
            inflow = down if tray <= self.feed_tray else stripping
            products = [(1.0, inflow, liquid[:, tray - 1]), (-1.0, up, vapour[:, tray])]
            if tray == self.trays - 1:
                linear.append((DISTILLATE - FEED, here))
            else:
                outflow = down if tray < self.feed_tray else stripping
                products += [(-1.0, outflow, here), (1.0, up, vapour[:, tray + 1])]
        self._add_rows(here, -FEED * self.feed_fraction * (tray == self.feed_tray), linear, products)

    def _add_rows(self, shaped_like, target, linear, products=()):
        rows = self.m + np.arange(shaped_like.size)
        self.m += rows.size
        self._targets.append(np.broadcast_to(target, shaped_like.shape).ravel())
        self._linear += [(rows, np.full(rows.size, factor), columns.ravel()) for factor, columns in linear]
        self._products += [(rows, np.full(rows.size, factor), a, b) for factor, a, b in products]
        return rows

    def equilibrium(self, x):
        return self.volatility * x / (1 + (self.volatility - 1) * x)

    def steady_state(self, reflux):
        down = np.where(np.arange(self.trays - 1) < self.feed_tray, 0.0, FEED) + reflux * DISTILLATE
        up = (reflux + 1) * DISTILLATE

        def accumulation(x):
            downwards = down * x[:-1] - up * self.equilibrium(x[1:])
            net = np.r_[-DISTILLATE * x[0], downwards] - np.r_[downwards, (FEED - DISTILLATE) * x[-1]]
            net[self.feed_tray] += FEED * self.feed_fraction
            return net

        x = np.full(self.trays, self.feed_fraction)
        # Letting the column run for a long time reaches the physical root for any parameters.
        for step in np.geomspace(0.05, 1e6, 60):
            x = fsolve(lambda new, old, h: new - old - h * accumulation(new), x, (x, step), full_output=True)[
                0
            ]
        return x

    def objective(self, x):
        off_purity, off_reflux = x[self.purity] - self.target_purity, x[self.reflux] - TARGET_REFLUX
        return PURITY_WEIGHT * off_purity @ off_purity + off_reflux @ off_reflux

    def gradient(self, x):
        gradient = np.zeros(self.n)
        gradient[self.purity] = 2 * PURITY_WEIGHT * (x[self.purity] - self.target_purity)
        gradient[self.reflux] = 2 * (x[self.reflux] - TARGET_REFLUX)
        return gradient

    def constraints(self, x):
        rows, factors, columns = self._linear
        g = np.bincount(rows, factors * x[columns], self.m)
        rows, factors, a, b = self._products
        g += np.bincount(rows, factors * x[a] * x[b], self.m)
        g[self.equilibrium_rows] -= self.equilibrium(x[self.liquid])
        return g

    def jacobianstructure(self):
        rows, _, a, b = self._products
        return np.r_[self._linear[0], rows, rows, self.equilibrium_rows], np.r_[
            self._linear[2], a, b, self.liquid
        ]

    def jacobian(self, x):
        _, factors, a, b = self._products
        slope = self.volatility / (1 + (self.volatility - 1) * x[self.liquid]) ** 2
        return np.concatenate([self._linear[1], factors * x[b], factors * x[a], -slope])

    def hessianstructure(self):
        _, _, a, b = self._products
        diagonal = np.r_[self.liquid, self.purity, self.reflux]
        return np.r_[np.maximum(a, b), diagonal], np.r_[np.minimum(a, b), diagonal]

    def hessian(self, x, lagrange, obj_factor):
        rows, factors, _, _ = self._products
        gain = self.volatility - 1
        bend = 2 * self.volatility * gain / (1 + gain * x[self.liquid]) ** 3
        weights = np.repeat([2 * PURITY_WEIGHT, 2.0], self.purity.size)
        return np.concatenate(
            [factors * lagrange[rows], bend * lagrange[self.equilibrium_rows], obj_factor * weights]
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--steps", type=int, default=300, help="time steps (300)")
    parser.add_argument("--trays", type=int, default=32, help="stages, with condenser and reboiler (32)")
    parser.add_argument("--volatility", type=float, default=1.6, help="relative volatility (1.6)")
    parser.add_argument("--feed-fraction", type=float, default=0.5, help="light share of the feed (0.5)")
    parser.add_argument("--horizon", type=float, default=50.0, help="length of the horizon (50)")
    arguments = parser.parse_args()
    if arguments.steps < 1 or arguments.trays < 4:
        parser.error("the model needs at least 1 step and 4 trays")
    column = Distillation(**vars(arguments))

    print(f"A speed-up: control of a distillation column over {arguments.steps} time steps.\n")
    print(f"{'':12} variables    rows  iterations  seconds     objective  KKT error")
    seconds = {}
    for label, enabled in (("plain Ipopt", False), ("presolved", True)):
        started = time.perf_counter()
        nlp = wrap_with_presolve(column, enabled=enabled)
        nlp.add_option("print_level", 0)
        nlp.add_option("sb", "yes")
        _, info = nlp.solve(column.x0)
        seconds[enabled], report = time.perf_counter() - started, info["presolve"]
        print(
            f"{label:12}{report.n_reduced:10}{report.m_reduced:8}{report.iterations:12}"
            f"{seconds[enabled]:9.2f}{info['obj_val']:14.8f}{report.kkt_error:11.1e}"
            + (f"  {info['status_msg'].decode()}" if info["status"] else "")
        )
    print(f"\nSpeed-up {seconds[False] / seconds[True]:.1f}x, presolve included.\n\n{report}")


if __name__ == "__main__":
    main()
