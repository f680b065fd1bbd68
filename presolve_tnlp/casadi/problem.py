"""The functions of a CasADi solver as a cyipopt problem object."""

from functools import cached_property, partial
from typing import Any

import casadi
import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, Mask
from ..model.facts import Facts
from ..model.problem import Callbacks, Model, Names
from .buffers import Compiled
from .graph import ExpressionGraph

# The functions that Ipopt calls, and which output it wants of each.
FUNCTIONS = {"nlp_f": 0, "nlp_g": 0, "nlp_grad_f": 1, "nlp_jac_g": 1, "nlp_hess_l": 0}
KEPT_ANALYSES = 16


class CasadiProblem:
    """It serves one call at a time. `latest_iterate` is where the gradient was last asked for."""

    def __init__(self, solver: Any, graph: ExpressionGraph, names: Names) -> None:
        self._n, self._m, self._graph = solver.nnz_in("x0"), solver.nnz_in("lbg"), graph
        inputs = [np.zeros(size) for size in (self._n, solver.nnz_in("p"), 1, self._m)]
        _, self._p, self._factor, self._lagrange = inputs
        self._solver = solver
        self.functions = {
            name: Compiled(solver.get_function(name), inputs, output)
            for name, output in FUNCTIONS.items()
            if solver.has_function(name)
        }
        self.latest_iterate: Floats | None = None
        self.constraints, self.jacobian = self.functions["nlp_g"], self.functions["nlp_jac_g"]
        absent = {"intermediate"} | (
            set() if "nlp_hess_l" in self.functions else {"hessian", "hessianstructure"}
        )
        callbacks = Callbacks.fetch(lambda name: None if name in absent else getattr(self, name))
        lb, ub, cl, cu = (np.full(size, side) for size in (self._n, self._m) for side in (-np.inf, np.inf))
        self._model = Model(callbacks, lb, ub, cl, cu, names, Facts())
        self._known: dict[bytes, tuple[Mask, Mask]] = {}

    def begin(self, p: Floats) -> None:
        self._p[:], self.latest_iterate = p, None
        for function in self.functions.values():
            function.timing = (0, 0.0, 0.0)

    def timings(self) -> dict[str, tuple[int, float, float]]:
        return {name: function.timing for name, function in self.functions.items()}

    def model(self, p: Floats, lb: Floats, ub: Floats, cl: Floats, cu: Floats) -> Model:
        return self._model.with_bounds(lb, ub, cl, cu, _GraphFacts(self, p))

    def objective(self, x: Floats) -> float:
        return float(self.functions["nlp_f"](x)[0])

    def gradient(self, x: Floats) -> Floats:
        self.latest_iterate = x
        return self.functions["nlp_grad_f"].dense(x)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.functions["nlp_jac_g"].triplets() if self._m else (NO_INDICES, NO_INDICES)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        rows, columns = self.functions["nlp_hess_l"].triplets()
        return np.maximum(rows, columns), np.minimum(rows, columns)

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        self._factor[0], self._lagrange[:] = obj_factor, lagrange
        return self.functions["nlp_hess_l"](x)

    def expressions(self, p: Floats) -> Any:
        return self._graph.expressions(p)

    def varying(self, pinned: Mask) -> tuple[Mask, Mask]:
        key = pinned.tobytes()
        if key not in self._known:
            if len(self._known) > KEPT_ANALYSES:
                self._known.clear()
            triplets, gradient = self._graph.varying(~pinned)
            self._known[key] = self._model.merge_duplicates(triplets.astype(float)) > 0, gradient
        return self._known[key]

    @cached_property
    def has_constant_hessian(self) -> bool:
        """Only where the Hessian is a scalar graph without calls, which can hide nothing."""
        hessian = self._solver.get_function("nlp_hess_l") if "nlp_hess_l" in self.functions else None
        if hessian is None or not (hessian.is_a("SXFunction") and self._graph.is_complete):
            return False
        x, _, _, multipliers = inputs = hessian.sx_in()
        return not casadi.depends_on(hessian(*inputs), casadi.vertcat(x, multipliers))

    @cached_property
    def linear_parts(self) -> tuple[Mask, Mask]:
        """The rows and the columns that are known to be linear."""
        model = self._model
        if not self._graph.is_complete:
            return np.zeros(self._m, dtype=bool), np.zeros(self._n, dtype=bool)
        entries, gradient = self.varying(np.zeros(self._n, dtype=bool))
        rows = np.bincount(model.entry_rows[entries], minlength=self._m) == 0
        return rows, (np.bincount(model.entry_columns[entries], minlength=self._n) == 0) & ~gradient


class _GraphFacts(Facts):
    """Reading the graph can cost more than a solve, so it waits until a rule asks."""

    _problem: CasadiProblem
    has_pure_derivatives = True

    def __init__(self, problem: CasadiProblem, p: Floats) -> None:
        expressions = partial(problem.expressions, p)
        vars(self).update(_problem=problem, parameters=p, varying=problem.varying, expressions=expressions)

    @property
    def has_constant_hessian(self) -> bool:
        return self._problem.has_constant_hessian

    @property
    def linear_rows(self) -> Mask:
        return self._problem.linear_parts[0]

    @property
    def linear_columns(self) -> Mask:
        return self._problem.linear_parts[1]
