"""One run of Ipopt, the same on either engine."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.errors import EvaluationError
from ..model.point import Point
from ..model.settings import OptionValue, Settings
from .option_types import typed_option

# Called with the running Ipopt and cyipopt's eleven `intermediate` values; False stops the run.
Monitor = Callable[[Any, tuple[Any, ...]], bool]


@dataclass(frozen=True)
class Outcome:
    status: int
    point: Point
    objective: float
    g: Floats
    evaluation_seconds: float = 0.0
    # All iterations, from a run that did not show each one to the monitor.
    iterations: int = 0
    # Whether our KKT solver factorised, so that a failure still leaves Ipopt's own to try.
    used_our_solver: bool = False


class _Guard:
    """The problem as an engine sees it: after the first exception, the user's code is not called again."""

    def __init__(self, problem: Any, monitor: Monitor) -> None:
        self._problem, self._monitor = problem, monitor
        self.ipopt: Any = None
        self.error: BaseException | None = None
        self.seconds = 0.0
        # Ipopt refuses rows with an empty Jacobian, so such a problem gets one explicit zero.
        self._padded = problem.m > 0 and not len(problem.jacobianstructure()[0])

    def objective(self, x: Floats) -> float:
        return self._call(self._problem.objective, x)

    def gradient(self, x: Floats) -> Floats:
        return self._call(self._problem.gradient, x)

    def constraints(self, x: Floats) -> Floats:
        return self._call(self._problem.constraints, x)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return (np.zeros(1, int), np.zeros(1, int)) if self._padded else self._problem.jacobianstructure()

    def jacobian(self, x: Floats) -> Floats:
        return np.zeros(1) if self._padded else self._call(self._problem.jacobian, x)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._problem.hessianstructure()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        return self._call(self._problem.hessian, x, lagrange, obj_factor)

    def intermediate(self, *progress: Any) -> bool:
        try:
            return self.error is None and self._monitor(self.ipopt, progress)
        except BaseException as error:
            self.error = error
            return False

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.error is None:
            started = perf_counter()
            try:
                return function(*arguments)
            except EvaluationError:
                raise
            except BaseException as error:
                self.error = error
            finally:
                self.seconds += perf_counter() - started
        raise EvaluationError("an earlier callback raised an exception")


def run_ipopt(
    engine: Any,
    problem: Any,
    limits: Floats,
    start: Point,
    settings: Settings,
    overrides: dict[str, OptionValue],
    monitor: Monitor,
) -> Outcome:
    """`limits` is indexed [side, extended row]. `overrides` win over all of the user's options."""
    m, guard = problem.m, _Guard(problem, monitor)
    ipopt = guard.ipopt = engine(problem.n, m, guard, *limits[:, m:], *limits[:, :m])
    try:
        for name, value in _options(engine, settings, overrides).items():
            ipopt.add_option(name, value)
        if scaling := settings.user_scaling:
            ipopt.set_problem_scaling(scaling.objective, scaling.variables, scaling.rows)
        x, info = ipopt.solve(start.x, start.mult_g, start.mult_x_L, start.mult_x_U)
    finally:
        ipopt.close()
        guard.ipopt = None
    if guard.error is not None:
        raise guard.error
    point = Point(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    return Outcome(int(info["status"]), point, info["obj_val"], info["g"], guard.seconds)


def _options(engine: Any, settings: Settings, overrides: dict[str, OptionValue]) -> dict[str, OptionValue]:
    if not overrides.keys() & settings.from_file.keys():
        return settings.added | overrides
    # Ipopt would let its options file win over the overrides, so the file is applied from here.
    from_file = {name: typed_option(engine, name, text) for name, text in settings.from_file.items()}
    return settings.added | from_file | overrides | {"option_file_name": ""}
