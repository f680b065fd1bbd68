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
from ..plan.explanation import too_many_states
from ..plan.options import PresolveOptions, named_controls
from ..plan.report import Report

SolverFactory = Callable[[SymbolicAnalysis], KktSolver]


class LinearAlgebra:
    """Making one raises at once if the solver that the user asked for cannot be had."""

    def __init__(self, options: PresolveOptions, engine: str, settings: Settings, analyses: Analyses) -> None:
        self._options, self._analyses = options, analyses
        self._session: Session | None = None
        self.ipopts = choose_linear_solver("ipopt", engine, settings)
        self.first = (
            choose_linear_solver(options.kkt_solver, engine, settings) if options.enabled else self.ipopts
        )

    @property
    def singular_matrices(self) -> int:
        """How many our solver has met in the current run."""
        return self._session.singular_matrices if self._session else 0

    @contextmanager
    def serving(
        self, report: Report, is_last_resort: bool, make_solver: SolverFactory = SparseSolver
    ) -> Iterator[dict[str, OptionValue]]:
        """Yields the options for a run inside it. There are none if Ipopt uses its own solver."""
        choice = self.ipopts if is_last_resort else self.first
        report.linear_solver, self._session = choice.name, None
        if choice.note and choice.note not in report.notes:
            report.notes.append(choice.note)
        if not choice.options:
            yield {}
            return
        with Session(self._analyses, make_solver) as session:
            self._session = session
            try:
                yield choice.options
            finally:
                # An interrupt is final, whatever became of the run that it broke off.
                if session.error is not None and not isinstance(session.error, Exception):
                    raise session.error
            if left := sum(getattr(solver, "left_to_sparse", 0) for solver in session.solvers.values()):
                report.notes.append(f"{left} factorisation(s) went to the sparse solver, uncondensed")
        if session.error is not None:
            if isinstance(session.error, InputError) or not self._options.fallback:
                raise session.error
            report.notes.append(f"the KKT solver failed: {session.error!r}")

    def factory(self, task: Task, limits: Floats, origins: Indices) -> SolverFactory:
        """For a problem with these limits, whose variables are the user's `origins`, or -1."""
        if self.first.name != "condensed":
            return SparseSolver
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
