"""The KKT conditions of the original problem, measured the way Ipopt measures them."""

import math
from dataclasses import dataclass

from ._measures import Measure
from .point import Linearisation, Point
from .settings import TOLERANCES, Settings
from .task import Task


@dataclass(frozen=True)
class KktError:
    """`scaled` is Ipopt's overall error; the other three are in the user's units."""

    scaled: float
    primal: float
    dual: float
    complementarity: float

    def meets(self, settings: Settings, acceptable: bool = False, margin: float = 1.0) -> bool:
        prefix = "acceptable_" if acceptable else ""
        parts = zip(vars(self).values(), TOLERANCES, strict=True)
        return all(error <= margin * settings.number(prefix + name) for error, name in parts)

    def is_roughly_met(self, settings: Settings) -> bool:
        limit = settings.number("acceptable_constr_viol_tol")
        return self.scaled <= max(1e-4, settings.number("acceptable_tol")) and self.primal <= limit

    def __str__(self) -> str:
        return (
            f"KKT error {self.scaled:.1e}; unscaled: feasibility {self.primal:.1e}, "
            f"stationarity {self.dual:.1e}, complementarity {self.complementarity:.1e}"
        )


UNMEASURABLE = KktError(math.inf, math.inf, math.inf, math.inf)


def kkt_error(task: Task, at: Linearisation, point: Point) -> KktError:
    if not math.isfinite(at.objective):
        return UNMEASURABLE
    settings = task.settings
    numbers = map(settings.number, ("s_max", "mu_target", *TOLERANCES))
    found = Measure(task.limits, task.scaling, at, point, settings.sense, *numbers)
    return KktError(found.scaled, found.primal, found.dual, found.complementarity)
