"""The evaluator and whatever restates it once more, as one thing to solve and postsolve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.errors import EvaluationError, quiet
from ..model.limits import Limits
from ..model.point import Linearisation, Point
from ..model.rescaled import Rescaled
from ..model.scaling import Scaling
from ..model.task import Task
from ..plan.fold import Fold
from ..plan.setbacks import Cause, Caution, Setback
from .evaluator import Evaluator
from .postsolve import expand, restrict
from .states.layer import ReducedSpace
from .watch import Watch


class Layer(Protocol):
    """A cyipopt problem object on top of the evaluator. `origins` names the user's extended rows, or -1."""

    n: int
    m: int
    limits: Limits
    origins: Indices

    @property
    def x0(self) -> Floats: ...

    def inward(self, point: Point) -> Point:
        """The evaluator's point for one of this layer."""

    def outward(self, point: Point) -> Point:
        """The other way, for warm starts."""


@dataclass(frozen=True)
class Stack:
    evaluator: Evaluator
    layer: Layer | None = None

    @property
    def fold(self) -> Fold | None:
        return self.evaluator.plan.fold

    @property
    def task(self) -> Task:
        """The user's."""
        return self._planned_task.users

    @cached_property
    def problem(self) -> Any:
        """What Ipopt sees. It is in the user's units, in which Ipopt's tolerances are meant."""
        inner, rescaled = self.layer or self.evaluator, self._planned_task.rescaled
        if rescaled is None:
            return inner
        return Rescaled(inner, inner.limits, Scaling(1 / rescaled.factors.objective, 1 / self.users_factors))

    @property
    def origins(self) -> Indices:
        """The user's extended row behind each of the problem's, or -1."""
        origins = (self.layer or self.evaluator).origins
        return np.append(self.fold.first, -1)[origins] if self.fold else origins

    @property
    def users_factors(self) -> Floats:
        return np.append(self._planned_task.factors, 1.0)[self.origins]

    def postsolve(self, point: Point, has_objective: bool = True) -> tuple[Linearisation, Point]:
        """At an infeasible end, Ipopt's multipliers are those of the least violation, without objective."""
        if isinstance(self.problem, Rescaled):
            point = self.problem.inward(point)
        if self.layer:
            point = self.layer.inward(point)
        at = self.evaluator.linearise(point.x)
        with quiet():
            balanced = at if has_objective else replace(at, gradient=np.zeros_like(at.gradient))
            point = expand(self.evaluator.plan, balanced, point)
        return self._planned_task.in_users_units(*(self.fold.lift(point) if self.fold else (at, point)))

    def try_postsolve(self, point: Point, has_objective: bool = True) -> tuple[Linearisation, Point] | None:
        try:
            return self.postsolve(point, has_objective)
        except EvaluationError:
            return None

    def restrict(self, start: Point) -> Point:
        rescaled = self._planned_task.rescaled
        start = rescaled.outward(start) if rescaled else start
        start = self.fold.restrict(start) if self.fold else start
        point = restrict(self.evaluator.plan, self.evaluator.x0, start)
        point = self.layer.outward(point) if self.layer else point
        return self.problem.outward(point) if rescaled else point

    def begin(self, is_late: Callable[[], object]) -> None:
        """Before each run."""
        self.evaluator.watch, self.evaluator.refusal = Watch(self.evaluator.plan), None
        if isinstance(self.layer, ReducedSpace):
            self.layer.is_late = is_late

    def objection(self) -> Setback | None:
        """Why the run should stop after this iteration."""
        if self.has_strayed():
            return Setback(Cause.FAILED, "the iterates violate rows that Ipopt had not been given yet")
        return self.evaluator.watch.broken if self.evaluator.watch else None

    def doubt(self, at: Linearisation) -> Setback | None:
        """An assumption of the plan that does not hold at this point of the user's."""
        task, watch = self._planned_task, self.evaluator.watch
        at = Linearisation.at(task.model, at.x * task.factors[task.model.m :]) if task.rescaled else at
        if self.fold:
            message = "the solution of the folded problem did not fit the original"
            is_sound = self.fold.holds_at_solution(at)
            remedy = "Pass symmetry=False to save the first try."
            return None if is_sound else Setback(Cause.MISLED, message, Caution(symmetry=False), remedy)
        assert watch is not None
        watch.check(at)
        return watch.broken

    def has_strayed(self) -> bool:
        return isinstance(self.layer, ReducedSpace) and self.layer.has_strayed()

    def screened(self) -> "Stack":
        """For the first run. Of very many dense rows, the reduced space shows only some."""
        return replace(self, layer=self.layer.screened()) if isinstance(self.layer, ReducedSpace) else self

    def widened(self, resume: bool) -> "Stack | None":
        """For another run, if the latest iterate violates rows that were hidden."""
        layer = isinstance(self.layer, ReducedSpace) and self.layer.widened(resume)
        return replace(self, layer=layer) if layer else None

    @property
    def _planned_task(self) -> Task:
        """The one that the rules got. Under a fold, the evaluator's plan is about its quotient."""
        return self.fold.task if self.fold else self.evaluator.plan.task
