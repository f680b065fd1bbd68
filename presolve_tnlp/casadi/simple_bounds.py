"""`detect_simple_bounds`, applied before everything else so that every run of Ipopt sees the same problem."""

from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Floats, Mask
from ..numerics.pivots import scatter
from ..plan.options import PresolveOptions
from ..shapes.tape import triplets
from .buffers import Buffered


class SimpleBounds:
    """A simple row is `slope(p) * x[target] + offset(p)`. `nlp` is the problem without such rows."""

    def __init__(self, nlp: dict[str, Any], kind: Any, expands: bool) -> None:
        x, p, g = (casadi.vec(kind(nlp.get(key, kind(0, 1)))) for key in "xpg")
        rows, columns = triplets(casadi.jacobian_sparsity(g, x))
        is_curved = np.array(casadi.which_depends(g, x, 2, True), dtype=bool)
        self.is_simple: Mask = (np.bincount(rows, minlength=g.numel()) == 1) & ~is_curved
        self.rows, self.others = np.flatnonzero(self.is_simple), np.flatnonzero(~self.is_simple)
        self.targets = columns[np.argsort(rows)][self.is_simple[np.sort(rows)]]
        simple = g[self.rows.tolist(), 0]
        parts = [casadi.densify(casadi.jtimes(simple, x, kind.ones(x.numel()))), simple]
        self._parts = casadi.Function("simple_bounds", [x, nlp.get("p", p)], parts)
        if expands:
            self._parts = self._parts.expand()
        self.nlp = nlp | {"g": g[self.others.tolist(), 0]}

    def without_their_rows(self, cache: dict[str, Any]) -> dict[str, Any]:
        """The user's derivatives, in the option `cache`, may have been made for all rows."""
        others, m, adapted = self.others.tolist(), self.is_simple.size, dict(cache)
        if (jacobian := cache.get("nlp_jac_g")) is not None and jacobian.size1_out(1) == m > len(others):
            inputs = jacobian.mx_in()
            adapted["nlp_jac_g"] = _like(
                jacobian, inputs, [rows[others, :] for rows in jacobian.call(inputs)]
            )
        if (hessian := cache.get("nlp_hess_l")) is not None and hessian.numel_in(3) == m > len(others):
            inputs, spread = [*hessian.mx_in()[:3], casadi.MX.sym("lam_g", len(others))], casadi.MX(m, 1)
            spread[others, 0] = inputs[3]
            adapted["nlp_hess_l"] = _like(hessian, inputs, hessian.call([*inputs[:3], spread]))
        return adapted

    def statistics(self) -> dict[str, list[Any]]:
        return {
            "detect_simple_bounds_is_simple": self.is_simple.tolist(),
            "detect_simple_bounds_target_x": self.targets.tolist(),
        }

    def renumbered(self, options: PresolveOptions) -> PresolveOptions:
        def among_others(rows: Any) -> list[int]:
            return np.flatnonzero(np.isin(self.others, list(rows))).tolist()

        return replace(
            options,
            keep_constraints=among_others(options.keep_constraints),
            linear_constraints=among_others(options.linear_constraints),
        )

    def moved(self, inputs: list[Floats]) -> "MovedBounds":
        """An MX graph runs as a whole, and its other rows may fail at zero, or even at the start."""
        x0, p, lbx, ubx = inputs[:4]
        inside = np.clip(x0 + 0.01 * (1 + scatter(np.arange(x0.size))), lbx, ubx)
        for x in (np.zeros(x0.size), x0, inside):
            parts = Buffered(self._parts, [x, p], [0, 1])
            if parts.succeeds():
                slopes, values = parts.outputs
                return MovedBounds(self, inputs, slopes, values - slopes * x[self.targets])
        raise RuntimeError(
            "detect_simple_bounds needs the constraints, and their evaluation fails at zero and at the "
            "start; give a start at which it works, or turn the option off"
        )


def _like(function: Any, inputs: list[Any], outputs: list[Any]) -> Any:
    return casadi.Function(function.name(), inputs, outputs, function.name_in(), function.name_out())


class MovedBounds:
    """One call's `inputs` without the simple rows, and the way back for its outputs."""

    def __init__(self, simple: SimpleBounds, inputs: list[Floats], slopes: Floats, offsets: Floats) -> None:
        self._simple, self._slopes, self._offsets = simple, slopes, offsets
        x0, p, lbx, ubx, lbg, ubg, lam_x, lam_g = inputs
        rows, targets, others = simple.rows, simple.targets, simple.others
        limits = np.array([lbg[rows], ubg[rows]]) - offsets
        with np.errstate(all="ignore"):
            implied = np.where(slopes < 0, limits[::-1], limits) / slopes
        # A row whose slope is zero for this p holds everywhere or nowhere.
        holds = np.where((limits[0] <= 0) & (limits[1] >= 0), np.inf, -np.inf)
        self._implied = np.where(slopes == 0, [-holds, holds], implied)
        self._bounds = np.array([lbx, ubx])
        np.maximum.at(self._bounds[0], targets, self._implied[0])
        np.minimum.at(self._bounds[1], targets, self._implied[1])
        lam_x = lam_x + np.bincount(targets, slopes * lam_g[rows], lam_x.size)
        self.inputs = [x0, p, *self._bounds, lbg[others], ubg[others], lam_x, lam_g[others]]

    def restored(self, x: Floats, g: Floats, lam_x: Floats, lam_g: Floats, sense: float) -> list[Floats]:
        """`g`, `lam_x` and `lam_g` in full. A bound's multiplier goes to the first row that set it."""
        simple = self._simple
        rows, targets = simple.rows, simple.targets
        all_g, all_lam_g, lam_x = (
            np.zeros(simple.is_simple.size),
            np.zeros(simple.is_simple.size),
            lam_x.copy(),
        )
        all_g[simple.others], all_lam_g[simple.others] = g, lam_g
        all_g[rows] = self._slopes * x[targets] + self._offsets
        side = (sense * lam_x[targets] > 0).astype(int)
        bounds = self._bounds[side, targets]
        binding = np.flatnonzero((self._implied[side, np.arange(rows.size)] == bounds) & np.isfinite(bounds))
        held, first = np.unique(targets[binding], return_index=True)
        all_lam_g[rows[binding[first]]] = lam_x[held] / self._slopes[binding[first]]
        lam_x[held] = 0.0
        return [all_g, lam_x, all_lam_g]
