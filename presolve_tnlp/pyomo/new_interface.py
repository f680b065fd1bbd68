"""The solver for Pyomo's new interface, `pyomo.contrib.solver`."""

import datetime
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.asl_sol_reader import (
    ASLSolFileData,
    asl_solve_code_to_solution_status,
    parse_asl_sol_file,
)
from pyomo.contrib.solver.solvers.ipopt import IpoptSolutionLoader
from pyomo.core.expr import replace_expressions, value
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from ..ipopt.status import Status
from ..plan.report import Report
from . import in_process


def _default_config() -> Any:
    """Pyomo's own presolve is off, since it would lose the duals of the rows that it removes."""
    config = SolverConfig()
    writer = config.declare("writer_config", NLWriter.CONFIG())
    writer.get("linear_presolve").set_default_value(False)
    writer.get("linear_presolve").reset()
    return config


class NewSolver(SolverBase):
    """In place of `SolverFactory("ipopt")`. `diagnostics` is the report of the latest solve."""

    CONFIG = _default_config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.diagnostics: Report | None = None

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return in_process.version()

    def has_linear_solver(self, linear_solver: str) -> bool:
        return in_process.has_linear_solver(linear_solver)

    def solve(self, model: Any, **keywords: Any) -> Any:
        started, results, self.diagnostics = perf_counter(), Results(), None
        config = results.solver_config = self.config(value=keywords, preserve_implicit=True)
        results.solver_name, results.solver_version = self.name, in_process.version()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        timer = results.timing_info.timer = config.timer or HierarchicalTimer()
        StaleFlagManager.mark_all_as_stale()
        try:
            with _timed(timer, "write_nl_file"):
                data, info = _write(model, config)
        except InfeasibleConstraintException:
            _settle(results, model, NLWriterInfo(), TerminationCondition.provenInfeasible)
        else:
            with _timed(timer, "solve"):
                self._solve(results, model, data, info)

        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoSolutionError
            results.solution_loader.load_solution()
        results.timing_info.wall_time = perf_counter() - started
        return results

    def _solve(self, results: Any, model: Any, data: bytes, info: Any) -> None:
        if not info.variables:
            _settle(results, model, info, TerminationCondition.emptyModel)
            return
        config, libraries = results.solver_config, info.external_function_libraries
        written = in_process.Written(
            model, Path(model.name), data, info.variables, info.constraints, libraries
        )
        answer, log = in_process.solve(written, config.solver_options.value(), config.time_limit, config.tee)
        self.diagnostics, results.solver_log = answer.report, log
        results.extra_info.iteration_count = answer.report.iterations
        text = answer.sol_text()
        solution = parse_asl_sol_file(io.StringIO(text)) if text else ASLSolFileData()
        results.solution_loader = IpoptSolutionLoader(solution, info, model)
        asl_solve_code_to_solution_status(solution, results)
        if answer.status in (Status.CPU_LIMIT, Status.WALL_LIMIT):
            results.termination_condition = TerminationCondition.maxTimeLimit
        elif answer.is_proved_infeasible:
            results.termination_condition = TerminationCondition.provenInfeasible
        if results.solution_status == SolutionStatus.optimal and info.objectives:
            scaling = info.scaling.objectives[0] if info.scaling else 1.0
            results.incumbent_objective = answer.info["obj_val"] / scaling


@contextmanager
def _timed(timer: Any, stage: str) -> Iterator[None]:
    timer.start(stage)
    try:
        yield
    finally:
        timer.stop(stage)


def _write(model: Any, config: Any) -> tuple[bytes, Any]:
    """Nothing goes to disk, unless there is a `working_dir` to keep it in."""
    streams = {ending: io.StringIO() for ending in (".nl", ".row", ".col")}
    labels = config.symbolic_solver_labels
    info = NLWriter().write(
        model, *streams.values(), config=config.writer_config, symbolic_solver_labels=labels
    )
    if config.working_dir:
        Path(config.working_dir).mkdir(parents=True, exist_ok=True)
        for ending, stream in streams.items():
            Path(config.working_dir, f"model{ending}").write_bytes(stream.getvalue().encode())
    return streams[".nl"].getvalue().encode(), info


def _settle(results: Any, model: Any, info: Any, condition: Any) -> None:
    """Pyomo's writer has left nothing to solve, perhaps because its own presolve was asked for."""
    is_solved = bool(info.eliminated_vars)
    results.termination_condition = (
        TerminationCondition.convergenceCriteriaSatisfied if is_solved else condition
    )
    results.solution_status = SolutionStatus.optimal if is_solved else SolutionStatus.noSolution
    results.solution_loader = IpoptSolutionLoader(ASLSolFileData(), info, model)
    results.extra_info.iteration_count = 0
    if is_solved and info.objectives:
        values = {id(variable): number for variable, number in results.solution_loader.get_vars().items()}
        results.incumbent_objective = value(replace_expressions(info.objectives[0].expr, values))
