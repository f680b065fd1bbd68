"""One solve of a model file with options given as text: suffixes in, a `.sol` file's contents out."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ... import __version__
from ...formats.nl.file import ON_OBJECTIVES, ON_ROWS, ON_VARIABLES
from ...formats.sol import sol_text
from ...ipopt import choose_engine
from ...ipopt.log import joined_into
from ...ipopt.option_types import accepts, has_linear_solver, typed_option
from ...ipopt.status import SUCCESSES, describe, wording
from ...ipopt.version import ipopt_name
from ...model.errors import InputError
from ...model.point import Point
from ...model.settings import OptionValue
from ...plan.explanation import counted
from ...plan.options import resolve_options
from ...plan.report import Report
from ...plan.report_text import sizes, verdict_lines
from ..problem import wrap_with_presolve
from .text_options import AMPL_OPTIONS, split_options

# After these, Ipopt has no point to show and writes no `.sol` file: too few degrees of freedom, an invalid
# problem, an invalid option.
_WITHOUT_POINT = (-10, -11, -12)


class AmplSolve:
    """Construction checks every option. `on_iteration` is called after each line of Ipopt's table."""

    def __init__(
        self,
        source: object,
        model: Any,
        texts: dict[str, str],
        on_iteration: Callable[[], None] | None = None,
    ) -> None:
        self.model = model
        options, for_ipopt = split_options(texts, model)
        for_ipopt = {name: text for name, text in for_ipopt.items() if name not in AMPL_OPTIONS}
        self.engine_name, self.engine = engine_for(options.engine, for_ipopt)
        options = resolve_options(options, {"engine": self.engine_name})
        self.ipopt_options = {name: _checked(self.engine, name, text) for name, text in for_ipopt.items()}
        has_stand_in = options.enabled and options.kkt_solver != "ipopt" and "hsllib" not in texts
        # Ipopt would crash where it reports any other missing solver.
        if texts.get("linear_solver") == "ma97" and not (
            has_stand_in or _has_named_solver(self.engine, texts)
        ):
            raise InputError(
                "OPTION_INVALID: Ipopt cannot load linear_solver=ma97; set hsllib to HSL's library"
            )
        if self.ipopt_options.get("hessian_approximation") == "limited-memory" and not options.vertex:
            # Its structure alone may be too large.
            model.hessian = None
        if on_iteration:
            model.intermediate = lambda *_: on_iteration()
        try:
            self.nlp = wrap_with_presolve(model, options=options)
        except InputError as error:
            raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
        for name, value in (self.ipopt_options | {"option_file_name": ""}).items():
            self.nlp.add_option(name, value)
        self._objective_scaling = self._apply_scaling()
        self.start = getattr(model, "ipopts_start", model.x0)

    def run(self, overrides: dict[str, OptionValue], hear: Callable[[str], object] | None = None) -> "Answer":
        """`hear` gets what goes to `output_file`, or would go there, as it grows."""
        with self._filing(hear) as filing:
            for name, value in (overrides | filing).items():
                self.nlp.add_option(name, value)
            sense, started = self._sense(), perf_counter()
            info = self.nlp.solve(self.start, *self._multipliers(sense))[1]
        return Answer(self.model, info, sense, ipopt_name(self.engine_name), perf_counter() - started)

    @contextmanager
    def _filing(self, hear: Callable[[str], object] | None) -> Iterator[dict[str, OptionValue]]:
        with ExitStack() as stack:
            hearers = [hear] if hear else []
            if name := self.ipopt_options.get("output_file"):
                mode = "a" if self.ipopt_options.get("file_append") == "yes" else "w"
                hearers.append(
                    stack.enter_context(open(str(name), mode, 1, "utf-8", "surrogateescape")).write
                )
            yield stack.enter_context(joined_into(*hearers)) if hearers else {}

    def time_limit(self, seconds: float | None) -> dict[str, OptionValue]:
        """The override for a caller's own limit. A shorter one among the options stands."""
        if seconds is None:
            return {}
        name = "max_wall_time" if accepts(self.engine, "max_wall_time", 1.0) else "max_cpu_time"
        return {name: max(1e-9, min(float(seconds), float(self.ipopt_options.get(name, seconds))))}

    def _apply_scaling(self) -> float:
        """A factor that a suffix leaves out is 0 there. The wrapper replaces what is not positive by 1."""
        suffixes = getattr(self.model, "suffixes", {})
        given = [
            suffixes.get((target, "scaling_factor")) for target in (ON_OBJECTIVES, ON_VARIABLES, ON_ROWS)
        ]
        objective = float(given[0][0] or 1.0) if given[0] is not None and given[0].size else 1.0
        if any(part is not None for part in given):
            self.nlp.set_problem_scaling(objective, given[1], given[2])
        return objective

    def _sense(self) -> float:
        factor = -1.0 if self.model.maximize else float(self.ipopt_options.get("obj_scaling_factor", 1.0))
        if self.ipopt_options.get("nlp_scaling_method") == "user-scaling":
            factor *= self._objective_scaling
        return -1.0 if factor < 0 else 1.0

    def _multipliers(self, sense: float) -> tuple[Any, ...]:
        """The inverse of what goes into the `.sol` file."""
        model = self.model
        suffixes, ones = getattr(model, "suffixes", {}), np.full(model.n, sense)
        lower = suffixes.get((ON_VARIABLES, "ipopt_zL_in"), ones)
        upper = -suffixes.get((ON_VARIABLES, "ipopt_zU_in"), -ones)
        return -getattr(model, "duals", np.zeros(model.m)), lower, upper


def engine_for(request: str, texts: dict[str, str]) -> tuple[str, Any]:
    """Importing cyipopt takes longer than most solves, so "auto" keeps it for options that need its Ipopt."""
    if request != "auto":
        return choose_engine(request)
    try:
        embedded = choose_engine("casadi")
        for name, text in texts.items():
            typed_option(embedded[1], name, text)
    except (ImportError, TypeError):
        return choose_engine(request)
    if not _has_named_solver(embedded[1], texts):
        other = choose_engine(request)
        return other if _has_named_solver(other[1], texts) else embedded
    return embedded


def _has_named_solver(engine: Any, texts: dict[str, str]) -> bool:
    return has_linear_solver(engine, texts.get("linear_solver", "mumps"), texts.get("hsllib"))


def _checked(engine: Any, name: str, text: str) -> OptionValue:
    """Callers look for Ipopt's own words."""
    try:
        return typed_option(engine, name, text)
    except TypeError as error:
        raise InputError(f"OPTION_INVALID: {error}") from None


@dataclass(frozen=True)
class Answer:
    model: Any
    info: dict[str, Any]
    sense: float
    solver_name: str
    seconds: float

    @property
    def status(self) -> int:
        return self.info["status"]

    @property
    def report(self) -> Report:
        return self.info["presolve"]

    @property
    def is_proved_infeasible(self) -> bool:
        return bool(self.report.infeasibility and self.report.infeasibility.proved)

    @property
    def verdict(self) -> str:
        return "the problem is infeasible" if self.is_proved_infeasible else describe(self.status)

    def sol_text(self) -> str | None:
        if self.status in _WITHOUT_POINT:
            return None
        point = Point(*(self.info[name] for name in ("x", "mult_g", "mult_x_L", "mult_x_U")))
        options, vbtol = (
            getattr(self.model, "header_options", [3, 1, 1, 0]),
            getattr(self.model, "vbtol", None),
        )
        words = wording(self.status)
        message = f"{self.solver_name}: {words.sol_message or words.exit_line}"
        if invalid := self.report.invalid_number:
            message += f"\n{invalid.message}"
        return sol_text(message, words.sol_code, options, vbtol, point, self.sense)

    def summary(self) -> Iterator[str]:
        """The end of the log: a short form of the report."""
        report = self.report
        yield f"presolve-tnlp {__version__}: {self.verdict}"
        if self.status not in SUCCESSES:
            yield from (f"  {line}" for line in verdict_lines(report))
        error = f", KKT error {report.kkt_error:.1e}" if report.kkt_error != math.inf else ""
        yield (
            f"  objective {self.info['obj_val']:.10g} after {counted(report.iterations, 'iteration')} and "
            f"{self.seconds:.3f} s{error}"
        )
        yield f"  presolve: {sizes(report)} in {report.presolve_seconds:.3f} s"
        if report.fallback and self.status in SUCCESSES:
            yield f"  fallback: {report.fallback}"
