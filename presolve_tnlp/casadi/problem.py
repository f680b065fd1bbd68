"""The functions of a CasADi solver as a cyipopt problem object."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..model.arrays import NO_INDICES, Floats, Indices, Mask
from ..model.errors import EvaluationError
from ..model.facts import Facts
from ..model.problem import Callbacks, Model, Names
from .buffers import Compiled
from .graph import Graph

_OUTPUTS = {"nlp_f": 0, "nlp_g": 0, "nlp_grad_f": 1, "nlp_jac_g": 1, "nlp_hess_l": 0, "nlp_grad": 3}


class CasadiProblem:
    """`p` belongs to the call in progress."""

    def __init__(self, solver: Any) -> None:
        self.functions = {
            name: Compiled(solver.get_function(name), output)
            for name, output in _OUTPUTS.items()
            if solver.has_function(name)
        }
        self._n, self._m = solver.nnz_in("x0"), solver.nnz_in("lbg")
        self.p = np.zeros(solver.nnz_in("p"))
        self._gradient_rows = self.functions["nlp_grad_f"].triplets()[0]
        self._graph = Graph(
            solver.oracle(), *(solver.get_function(name) for name in ("nlp_grad_f", "nlp_jac_g"))
        )
        absent = {"intermediate"} | (
            set() if "nlp_hess_l" in self.functions else {"hessian", "hessianstructure"}
        )
        callbacks = Callbacks.fetch(lambda name: None if name in absent else getattr(self, name))
        free = (np.full(size, side) for size in (self._n, self._m) for side in (-np.inf, np.inf))
        lb, ub, cl, cu = free
        self._model = Model(callbacks, lb, ub, cl, cu, Names(), Facts())
        self._known: dict[bytes, tuple[Mask, Mask]] = {}
        self.facts = self._read_facts()

    def model(self, p: Floats, lb: Floats, ub: Floats, cl: Floats, cu: Floats) -> Model:
        self.p = p
        facts = replace(self.facts, parameters=p, expressions=partial(self._graph.expressions, p))
        return self._model.with_bounds(lb, ub, cl, cu, facts)

    def objective(self, x: Floats) -> float:
        return float(self.functions["nlp_f"](x, self.p).sum())

    def gradient(self, x: Floats) -> Floats:
        values = self.functions["nlp_grad_f"](x, self.p)
        return (
            values
            if values.size == self._n
            else np.bincount(self._gradient_rows, values, self._n).astype(float)
        )

    def constraints(self, x: Floats) -> Floats:
        return self.functions["nlp_g"](x, self.p)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.functions["nlp_jac_g"].triplets() if self._m else (NO_INDICES, NO_INDICES)

    def jacobian(self, x: Floats) -> Floats:
        return self.functions["nlp_jac_g"](x, self.p)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        rows, columns = self.functions["nlp_hess_l"].triplets()
        return np.maximum(rows, columns), np.minimum(rows, columns)

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self.functions["nlp_hess_l"](x, self.p, obj_factor, lagrange)

    def parameter_multipliers(self, x: Floats, lagrange: Floats) -> Floats:
        """CasADi's `lam_p`; NaN where it would not compute it either."""
        try:
            return -self.functions["nlp_grad"](x, self.p, 1.0, lagrange) if self.p.size else self.p
        except (KeyError, EvaluationError):
            return np.full(self.p.size, np.nan)

    def _varying(self, pinned: Mask) -> tuple[Mask, Mask]:
        key = pinned.tobytes()
        if key not in self._known:
            if len(self._known) > 16:
                self._known.clear()
            triplets, gradient = self._graph.varying(~pinned)
            self._known[key] = self._model.merge_duplicates(triplets.astype(float)) > 0, gradient
        return self._known[key]

    def _read_facts(self) -> Facts:
        model = self._model
        if not self._graph.is_complete:
            return Facts(np.zeros(self._m, dtype=bool), np.zeros(self._n, dtype=bool), varying=self._varying)
        entries, gradient = self._varying(np.zeros(self._n, dtype=bool))
        rows = np.bincount(model.entry_rows[entries], minlength=self._m) == 0
        columns = (np.bincount(model.entry_columns[entries], minlength=self._n) == 0) & ~gradient
        return Facts(rows, columns, varying=self._varying)
