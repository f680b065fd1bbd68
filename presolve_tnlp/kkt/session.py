"""The solvers that serve one run of Ipopt. MA27 has no call that frees, so the end of the run does."""

import traceback
from collections.abc import Callable
from typing import Protocol

from . import entry
from .dtypes import Floats, Ints
from .sparse_solver import Inertia, SparseSolver
from .symbolic import Analyses, SymbolicAnalysis

LIBRARY = entry.__file__


class KktSolver(Protocol):
    def factorise(self, triplets: Floats, tolerance: float) -> Inertia: ...

    def solve(self, vector: Floats) -> None: ...


class Session:
    """While it is entered, it gets the calls from any Ipopt in this thread that has loaded `LIBRARY`.

    An exception cannot pass through Ipopt. The first one is kept as `error`, and all later calls fail.
    """

    def __init__(
        self, analyses: Analyses, make_solver: Callable[[SymbolicAnalysis], KktSolver] = SparseSolver
    ) -> None:
        self._analyses, self._make_solver = analyses, make_solver
        self.solvers: dict[int, KktSolver] = {}
        self.error: BaseException | None = None

    def __enter__(self) -> "Session":
        self._outer, entry.running.session = getattr(entry.running, "session", None), self
        return self

    def __exit__(self, *_: object) -> None:
        entry.running.session = self._outer
        self.solvers.clear()
        if self.error is not None:
            # They hold views of arrays that Ipopt has freed.
            traceback.clear_frames(self.error.__traceback__)

    def open(self, owner: int, size: int, rows: Ints, columns: Ints) -> None:
        """Each restoration phase opens anew, and so replaces the solver of the one before."""
        self.solvers[owner] = self._make_solver(self._analyses.of(size, rows, columns, base=1))
