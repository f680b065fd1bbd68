"""One call's worth of input: the model, the options and the start."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Mask, mask_of
from .errors import quiet, try_at
from .limits import Limits, excess, push_inside
from .point import Linearisation
from .problem import Model
from .scaling import Scaling
from .settings import Settings


@dataclass(frozen=True)
class Task:
    model: Model
    settings: Settings
    x0: Floats

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self.model, self.settings)

    @property
    def bounds(self) -> Floats:
        return self.limits.exact[:, self.model.m :]

    @cached_property
    def fixed(self) -> Mask:
        return self.limits.is_equality[self.model.m :]

    @cached_property
    def start(self) -> Floats:
        """Plain Ipopt's first iterate."""
        return push_inside(self.x0, self.bounds, self.settings)

    @cached_property
    def at_start(self) -> Linearisation | None:
        return try_at(Linearisation.at, self.model, self.start)

    @cached_property
    def units(self) -> Floats:
        """The size of each variable as the start suggests it, coarsely, so that like starts give one plan."""
        return 32.0 ** np.floor(np.log2(np.maximum(1.0, np.abs(self.start))) / 5)

    @cached_property
    def start_is_chosen(self) -> Mask:
        """A start of zero, or outside the bounds, is usually one that nobody chose."""
        return (self.x0 != 0) & (excess(self.x0, self.bounds) == 0)

    @cached_property
    def scaling(self) -> Scaling:
        with quiet():
            return Scaling.of(self.model, self.settings, self.x0, self.fixed)

    @cached_property
    def feasibility_tolerance(self) -> Floats:
        """The violation of each extended row that Ipopt would accept at a solution."""
        scaled = self.settings.number("tol") / self.scaling.extended_rows
        return np.minimum(scaled, self.settings.number("constr_viol_tol"))

    @cached_property
    def is_declared_linear(self) -> bool:
        """An exact Hessian without entries says that the objective and all rows are linear."""
        return self.uses_hessian and not self.model.hessianstructure()[0].size

    def known_linear_rows(self, declared: Iterable[int]) -> Mask:
        """An expression graph outranks the Hessian's structure, which misses steps and kinks."""
        known = self.model.facts.linear_rows
        return mask_of(np.array(declared, dtype=int), self.model.m) | (
            self.is_declared_linear if known is None else known
        )

    @property
    def known_linear_columns(self) -> Mask:
        known = self.model.facts.linear_columns
        return np.full(self.model.n, self.is_declared_linear) if known is None else known

    @property
    def uses_hessian(self) -> bool:
        return self.model.has_hessian and self.settings.exact_hessian
