"""The solver for `pyomo.environ.SolverFactory`. Pyomo's own code writes the model and loads the results."""

import io
import sys
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import (
    OptSolver,
    ProblemFormat,
    ResultsFormat,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from ..formats.sol import write_sol
from ..ipopt.status import Status
from ..plan.report import Report
from . import in_process


class LegacySolver(OptSolver):
    """In place of `SolverFactory("ipopt")`. `diagnostics` is the report of the latest solve."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**(keywords | {"type": "presolve_tnlp"}))
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.sol]}
        self.set_problem_format(ProblemFormat.nl)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self.diagnostics: Report | None = None
        self._block: Any = None

    def __enter__(self) -> "LegacySolver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def has_linear_solver(self, linear_solver: str) -> bool:
        return in_process.has_linear_solver(linear_solver)

    def solve(self, *arguments: Any, keepfiles: bool = False, **keywords: Any) -> Any:
        TempfileManager.push()
        self.diagnostics, self._keepfiles = None, keepfiles
        try:
            return super().solve(*arguments, **keywords)
        finally:
            self._block = self.results = None
            TempfileManager.pop(remove=not keepfiles)

    def _get_version(self) -> tuple[int, ...]:
        return (*in_process.version(), 0)

    def _default_results_format(self, _problem_format: Any) -> Any:
        return ResultsFormat.sol

    def _initialize_callbacks(self, model: Any) -> None:
        self._block = model

    def _apply_solver(self) -> Any:
        written = self._written()
        options = {name: value for name, value in self.options.items() if name != "solver"}
        tee = [sys.stdout] if self._tee else []
        answer, self._log = in_process.solve(written, options, self._timelimit, tee, bool(self._log_file))
        self.diagnostics = answer.report
        if self._log_file:
            Path(self._log_file).write_text(self._log, encoding="utf-8", errors="surrogateescape")
        self.results = results = self._read(answer.sol_text())
        if results.solver.termination_condition == TerminationCondition.other:
            results.solver.message = answer.verdict
        if answer.status in (Status.CPU_LIMIT, Status.WALL_LIMIT):
            results.solver.termination_condition = TerminationCondition.maxTimeLimit
        results.solver.error_rc, results.solver.time = 0, answer.seconds
        if self._keepfiles:
            print(f"Solver problem file: {str(written.path)!r}")
        return Bunch(rc=0, log=self._log)

    def _written(self) -> in_process.Written:
        path, block = Path(self._problem_files[0]), self._block
        if block is None:
            return in_process.Written(None, path, None, None, None)
        # A model of the kernel library keeps its symbols elsewhere.
        maps = block.solutions.symbol_map if hasattr(block, "solutions") else getattr(block, "._symbol_maps")
        symbols = maps[self._smap_id].bySymbol
        variables, rows = (
            [item for symbol, item in symbols.items() if symbol[0] == letter] for letter in "vc"
        )
        return in_process.Written(block, path, None, variables, rows)

    def _read(self, text: str | None) -> Any:
        if text is None:
            results = SolverResults()
            results.solver.status = SolverStatus.warning
            results.solver.termination_condition = TerminationCondition.other
            return results
        if self._soln_file:
            write_sol(Path(self._soln_file), text)
        return self._results_reader._load(io.StringIO(text), None, None, self._suffixes)
