"""Putting our KKT solver behind one run of Ipopt, and saying in the report what factorised."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..ipopt.linear_solver import choose_linear_solver
from ..kkt.session import KktSolver, Session
from ..kkt.sparse_solver import SparseSolver
from ..kkt.symbolic import Analyses, SymbolicAnalysis
from ..model.arrays import Floats, Indices
from ..model.errors import InputError, require_memory
from ..model.settings import OptionValue, Settings
from ..model.task import Task
from ..nlp.stack import Stack
from ..numerics.clock import OutOfTime
from ..plan.explanation import counted, too_many_states
from ..plan.options import PresolveOptions, named_controls
from ..plan.report import Report

SolverFactory = Callable[[SymbolicAnalysis], KktSolver]


class LinearAlgebra:
    """Making one raises at once if the solver that the user asked for cannot be had."""

    def __init__(self, options: PresolveOptions, engine: str, settings: Settings, analyses: Analyses) -> None:
        self._options, self._engine, self._settings, self._analyses = options, engine, settings, analyses
        self.first = choose_linear_solver(
            options.kkt_solver if options.enabled else "ipopt", engine, settings
        )

    @contextmanager
    def serving(
        self, report: Report, is_last_resort: bool, make_solver: SolverFactory = SparseSolver
    ) -> Iterator[dict[str, OptionValue]]:
        """Yields the options for a run inside it. There are none if Ipopt uses its own solver."""
        choice = choose_linear_solver("ipopt", self._engine, self._settings) if is_last_resort else self.first
        report.linear_solver = choice.name
        report.notes += [choice.note] if choice.note else []
        if not choice.options:
            yield {}
            return
        with Session(self._analyses, make_solver) as session:
            try:
                yield choice.options
            finally:
                # An interrupt is final, whatever became of the run that it broke off.
                if isinstance(session.error, KeyboardInterrupt | SystemExit):
                    raise session.error
            if left := sum(getattr(solver, "left_to_sparse", 0) for solver in session.solvers.values()):
                report.notes.append(
                    f"{counted(left, 'factorisation')} went to the sparse solver, uncondensed. "
                    "That is usual in restoration; other controls may avoid the rest."
                )
        # When the time is up, Ipopt's last iterate is still the best that there is.
        if session.error is not None and not isinstance(session.error, OutOfTime):
            raise session.error

    def factory(self, task: Task, limits: Floats, stack: Stack | None) -> SolverFactory:
        """For the original or a reduced problem with these limits."""
        if self.first.name != "condensed":
            return SparseSolver
        n, m = task.model.n, task.model.m
        origins = np.maximum(stack.origins[stack.problem.m :] - m, -1) if stack else np.arange(n)
        return partial(_condensed_solver, task, self._options, limits, origins)


def _condensed_solver(
    task: Task, options: PresolveOptions, limits: Floats, origins: Indices, analysis: SymbolicAnalysis
) -> KktSolver:
    from ..kkt.condensed_solver import CondensedSolver, Roles

    m = limits.shape[1] - origins.size
    bounds, slacks = limits[:, m:], int(np.count_nonzero(limits[0, :m] != limits[1, :m]))
    # Depending on its options, Ipopt leaves the fixed variables out.
    is_present = (bounds[0] != bounds[1]) | (analysis.pattern.size >= origins.size + slacks + m)
    origins, named = origins[is_present], named_controls(options, task.fixed)
    may_be_state = np.ones(origins.size, bool) if named is None else ~np.append(named, True)[origins]

    def approve(controls: Indices, needed_bytes: float) -> None:
        left_over = origins[controls[may_be_state[controls]]]
        if named is not None and (left_over := left_over[~task.fixed[left_over]]).size:
            raise InputError(too_many_states([task.model.names.variable(j) for j in left_over.tolist()]))
        what = f"kkt_solver='condensed' with {controls.size} controls"
        require_memory(needed_bytes, options.max_dense_megabytes, what)

    is_bounded = np.abs(bounds[:, is_present]).min(axis=0) < 1e19
    return CondensedSolver(analysis, Roles(may_be_state, is_bounded, slacks, approve))
