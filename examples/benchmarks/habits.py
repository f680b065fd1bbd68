"""A CasADi solver's functions as bare callbacks, and the habits that real programs' callbacks have."""

import numpy as np

CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "hessian")


class BlackBox:
    """Presolve has only probing to go by. The units turn the model's variables and rows into these."""

    x_unit = g_unit = 1.0

    def __init__(self, solver, inputs, plain=None):
        """`plain` is the twin that plain Ipopt has solved."""
        self.f, self.g, self.df, self.dg, self.h = (
            solver.get_function(f"nlp_{name}") for name in ("f", "g", "grad_f", "jac_g", "hess_l")
        )
        self.p = inputs["p"]

    def objective(self, x):
        return float(self.f(x, self.p))

    def gradient(self, x):
        return self.df(x, self.p)[1].full().ravel()

    def constraints(self, x):
        return self.g(x, self.p).nonzeros()

    def jacobianstructure(self):
        return self.dg.sparsity_out(1).get_triplet()

    def jacobian(self, x):
        return self.dg(x, self.p)[1].nonzeros()

    def hessianstructure(self):
        return self.h.sparsity_out(0).get_triplet()[::-1]

    def hessian(self, x, lagrange, factor):
        return self.h(x, self.p, factor, lagrange).nonzeros()


class OtherUnits(BlackBox):
    """Between trace concentrations and pascals. The scaling factors undo that."""

    def __init__(self, solver, inputs, plain=None):
        super().__init__(solver, inputs)
        random = np.random.default_rng(0)
        self.x_unit, self.g_unit = (10.0 ** random.integers(-8, 6, inputs[key].size) for key in ("x0", "lbg"))
        (rows, columns), (first, second) = self.jacobianstructure(), self.hessianstructure()
        self._slopes = self.g_unit[rows] / self.x_unit[columns]
        self._curvatures = 1 / (self.x_unit[first] * self.x_unit[second])

    def objective(self, x):
        return super().objective(x / self.x_unit)

    def gradient(self, x):
        return super().gradient(x / self.x_unit) / self.x_unit

    def constraints(self, x):
        return super().constraints(x / self.x_unit) * self.g_unit

    def jacobian(self, x):
        return super().jacobian(x / self.x_unit) * self._slopes

    def hessian(self, x, lagrange, factor):
        return super().hessian(x / self.x_unit, lagrange * self.g_unit, factor) * self._curvatures


class LatestEvaluation(BlackBox):
    """The derivatives ignore x, and are those of the latest values."""

    def __init__(self, solver, inputs, plain=None):
        super().__init__(solver, inputs)
        self._of_objective = self._of_rows = inputs["x0"]

    def objective(self, x):
        self._of_objective = x
        return super().objective(x)

    def constraints(self, x):
        self._of_rows = x
        return super().constraints(x)

    def gradient(self, _):
        return super().gradient(self._of_objective)

    def jacobian(self, _):
        return super().jacobian(self._of_rows)

    def hessian(self, _, lagrange, factor):
        return super().hessian(self._of_rows, lagrange, factor)


class Fragile(BlackBox):
    """Outside a box around plain Ipopt's path, the callbacks raise, or return nonsense."""

    def __init__(self, solver, inputs, plain=None):
        super().__init__(solver, inputs)
        self.visited, self._box = [inputs["x0"]], None
        if plain:
            lowest, highest = np.min(plain.visited, axis=0), np.max(plain.visited, axis=0)
            margin = 0.1 * (highest - lowest) + 1e-3
            self._box = lowest - margin, highest + margin
        for name in CALLBACKS:
            setattr(self, name, self._guarded(getattr(self, name)))

    def _guarded(self, callback):
        def guarded(x, *rest):
            self.visited.append(x)
            if self._box is None or ((self._box[0] <= x) & (x <= self._box[1])).all():
                return callback(x, *rest)
            mishap = (ValueError(), KeyError(), AssertionError(), None, [np.nan] * (x.size + 7))[
                int(1e3 * np.abs(x).sum() % 5)
            ]
            if isinstance(mishap, Exception):
                raise mishap
            return mishap

        return guarded
