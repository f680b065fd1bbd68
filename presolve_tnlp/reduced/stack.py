"""The evaluator and whatever restates it once more, as one thing to solve and postsolve."""

from dataclasses import dataclass
from typing import Any, Protocol

from ..model.arrays import Floats, Indices
from ..model.errors import quiet
from ..model.limits import Limits
from ..model.point import Linearisation, Point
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
    def problem(self) -> Any:
        """What Ipopt sees."""
        return self.layer or self.evaluator

    def postsolve(self, point: Point) -> tuple[Linearisation, Point]:
        if self.layer:
            point = self.layer.inward(point)
        at = self.evaluator.linearise(point.x)
        with quiet():
            return at, expand(self.evaluator.plan, at, point)

    def restrict(self, start: Point) -> Point:
        point = restrict(self.evaluator.plan, self.evaluator.x0, start)
        return self.layer.outward(point) if self.layer else point
