"""One run of Ipopt, the same on either engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model._calls import Guard, Guarded
from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.point import Point
from ..model.settings import OptionValue, Settings
from .option_types import typed_option
from .status import Status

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


class _Shown:
    """The problem as an engine sees it. If it has `mend`, that gets the derivatives that are not finite."""

    def __init__(self, problem: Any, monitor: Monitor) -> None:
        self.guard, self._monitor, mend = Guard(), monitor, getattr(problem, "mend", None)
        self.ipopt: Any = None
        self.goes_on = True
        self.jacobianstructure, self.hessianstructure = problem.jacobianstructure, problem.hessianstructure
        for name in ("objective", "constraints", "gradient", "jacobian", "hessian"):
            mends = partial(mend, name) if mend and name not in ("objective", "constraints") else None
            setattr(self, name, Guarded(self.guard, getattr(problem, name), EvaluationError, mends))
        # Ipopt refuses rows with an empty Jacobian, so such a problem gets one explicit zero.
        if problem.m > 0 and not len(problem.jacobianstructure()[0]):
            self.jacobianstructure, self.jacobian = lambda: np.zeros((2, 1), int), lambda _: np.zeros(1)

    def intermediate(self, *progress: Any) -> bool:
        try:
            self.goes_on = self.guard.error is None and self._monitor(self.ipopt, progress)
            return self.goes_on
        except BaseException as error:
            self.guard.error = error
            return False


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
    m, shown = problem.m, _Shown(problem, monitor)
    guard = shown.guard
    ipopt = shown.ipopt = engine(problem.n, m, shown, *limits[:, m:], *limits[:, :m])
    try:
        for name, value in _options(engine, settings, overrides).items():
            ipopt.add_option(name, value)
        if scaling := settings.user_scaling:
            ipopt.set_problem_scaling(scaling.objective, scaling.variables, scaling.rows)
        x, info = ipopt.solve(start.x, start.mult_g, start.mult_x_L, start.mult_x_U)
    finally:
        ipopt.close()
        shown.ipopt = None
    if guard.error is not None:
        raise guard.error
    # Python raised it as `intermediate` began, and an older cyipopt only printed it.
    if info["status"] == Status.USER_STOP and shown.goes_on:
        raise KeyboardInterrupt
    point = Point(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    return Outcome(int(info["status"]), point, info["obj_val"], info["g"], guard.seconds)


def _options(engine: Any, settings: Settings, overrides: dict[str, OptionValue]) -> dict[str, OptionValue]:
    if not overrides.keys() & settings.from_file.keys():
        return settings.added | overrides
    # Ipopt would let its options file win over the overrides, so the file is applied from here.
    from_file = {name: typed_option(engine, name, text) for name, text in settings.from_file.items()}
    return settings.added | from_file | overrides | {"option_file_name": ""}
