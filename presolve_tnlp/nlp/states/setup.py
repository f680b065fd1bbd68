"""Choosing the states, and finding a start that satisfies their equations."""

import numpy as np

from ...model.arrays import Floats
from ...model.errors import InputError, require_memory, try_at
from ...model.limits import push_inside
from ...numerics.basis import Split, StateFactors, improve_states, match_states
from ...numerics.csr import Csr
from ...plan.explanation import too_many_states
from ...plan.options import PresolveOptions, named_controls
from ..evaluator import Evaluator
from .equations import Equations
from .layer import ReducedSpace, equality_part, remaining_rows

# Ours, and Ipopt's and MUMPS's copies with their indices.
BYTES_PER_TANGENT, BYTES_PER_IPOPT_ENTRY = 24, 120


def build_reduced_space(inner: Evaluator, options: PresolveOptions) -> ReducedSpace | None:
    """None if no start can be found."""
    equations, bounds = Equations(inner), inner.limits.exact[:, inner.m :]
    chooser = _Chooser(inner, equations, options)
    split = chooser.by_matching(inner.x0)
    rows, bounded = remaining_rows(inner, split)
    controls = split.controls.size
    entries = (rows.size + bounded.size + controls / 2) * controls
    needed = BYTES_PER_TANGENT * inner.n * controls + BYTES_PER_IPOPT_ENTRY * entries
    require_memory(needed, options.max_dense_megabytes, f"reduced_space=True with {controls} controls")

    def layer_from(x: Floats) -> ReducedSpace:
        split = chooser.well_conditioned(x)
        x = x.copy()
        x[split.controls] = push_inside(x, bounds, inner.plan.task.settings)[split.controls]
        x = equations.solve_states(x, split)
        StateFactors(equations.jacobian(x), split)
        return ReducedSpace(inner, equations, split, x)

    if layer := try_at(layer_from, inner.x0):
        return layer
    feasible = try_at(equations.find_feasible, inner.x0, split.rows, bounds)
    return None if feasible is None else try_at(layer_from, feasible)


class _Chooser:
    def __init__(self, inner: Evaluator, equations: Equations, options: PresolveOptions) -> None:
        self._inner, self._equations, self._options = inner, equations, options
        task, columns = inner.plan.task, inner.plan.columns
        self._named = named_controls(options, task.fixed)
        self._may_be_state = ~inner.limits.is_equality[inner.m :] & ~np.isin(
            columns, list(options.keep_variables)
        )
        if self._named is not None:
            self._may_be_state &= ~self._named[columns]
        self._is_bounded = inner.limits.is_bounded[inner.m :]

    def by_matching(self, x: Floats) -> Split:
        split = match_states(self._jacobian(x), x, self._may_be_state, self._is_bounded)
        left_over = split.controls[self._may_be_state[split.controls]]
        if self._named is not None and left_over.size:
            plan = self._inner.plan
            names = [plan.task.model.names.variable(column) for column in plan.columns[left_over].tolist()]
            raise InputError(too_many_states(names))
        return split

    def well_conditioned(self, x: Floats) -> Split:
        return improve_states(self._jacobian(x), x, self.by_matching(x), self._may_be_state, self._is_bounded)

    def _jacobian(self, x: Floats) -> Csr:
        kept = np.array(self._options.keep_constraints, dtype=int)
        return equality_part(self._inner, self._equations.jacobian(x), kept)
