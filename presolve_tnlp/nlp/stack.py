"""The evaluator and whatever restates it once more, as one thing to solve and postsolve."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..model.arrays import Floats, Indices
from ..model.errors import quiet
from ..model.limits import Limits
from ..model.point import Linearisation, Point
from ..model.task import Task
from ..plan.fold import Fold
from .evaluator import Evaluator
from .postsolve import expand, restrict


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
    def problem(self) -> Any:
        """What Ipopt sees."""
        return self.layer or self.evaluator

    @property
    def task(self) -> Task:
        """The user's. Under a fold, the evaluator's plan is about the quotient."""
        return self.fold.task if self.fold else self.evaluator.plan.task

    @property
    def origins(self) -> Indices:
        """The user's extended row behind each of the problem's, or -1."""
        origins = self.problem.origins
        return np.append(self.fold.first, -1)[origins] if self.fold else origins

    def postsolve(self, point: Point) -> tuple[Linearisation, Point]:
        if self.layer:
            point = self.layer.inward(point)
        at = self.evaluator.linearise(point.x)
        with quiet():
            point = expand(self.evaluator.plan, at, point)
        return self.fold.lift(point) if self.fold else (at, point)

    def restrict(self, start: Point) -> Point:
        point = restrict(
            self.evaluator.plan, self.evaluator.x0, self.fold.restrict(start) if self.fold else start
        )
        return self.layer.outward(point) if self.layer else point
