"""One call's worth of input: the model, the options and the start."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ._samples import probe_step
from .arrays import Floats, Indices, Mask, mask_of
from .errors import InputError, MalformedResult, quiet, try_at
from .limits import Limits, excess, push_inside
from .point import Linearisation, Point
from .problem import Callbacks, Model
from .rescaled import Rescaled
from .scaling import Scaling
from .settings import Settings, UserScaling
from .some_rows import SomeRows

if TYPE_CHECKING:
    from .expressions import Expressions


@dataclass(frozen=True)
class Task:
    """One that is `scaled` has the user's task as `unscaled`, and the way there as `rescaled`."""

    model: Model
    settings: Settings
    x0: Floats
    limits: Limits
    unscaled: "Task | None" = None
    rescaled: Rescaled | None = None

    @classmethod
    def of(cls, model: Model, settings: Settings, x0: Floats) -> "Task":
        return cls(model, settings, x0, Limits.of(model, settings))

    def scaled(self) -> "Task":
        """In the units that the user's factors give, which are those that Ipopt works in."""
        if (user := self.settings.applied_scaling) is None:
            return self
        model, m = self.model, self.model.m
        rescaled = Rescaled(model, self.limits, Scaling(abs(user.objective), self.scaling.extended_rows))
        absent = ("intermediate",) if model.has_hessian else ("intermediate", "hessian")
        callbacks = Callbacks.fetch(lambda name: None if name in absent else getattr(rescaled, name))
        facts = replace(
            model.facts,
            expressions=model.facts.expressions and partial(_expressions, self),
            some_rows=model.facts.some_rows and partial(_some_rows, self),
        )
        (cl, cu), (lb, ub) = rescaled.limits.exact[:, :m], rescaled.limits.exact[:, m:]
        return Task(
            Model(callbacks, lb, ub, cl, cu, model.names, facts),
            replace(self.settings, user_scaling=UserScaling(np.sign(user.objective))),
            self.x0 * self.scaling.extended_rows[m:],
            rescaled.limits,
            self,
            rescaled,
        )

    @property
    def users(self) -> "Task":
        return self.unscaled or self

    @property
    def factors(self) -> Floats:
        """By which the extended rows are larger here than in the user's units."""
        return self.rescaled.factors.extended_rows if self.rescaled else np.ones(self.model.m + self.model.n)

    def users_x(self, x: Floats) -> Floats:
        return self.rescaled.inner_x(x) if self.rescaled else x

    def in_users_units(self, at: Linearisation, point: Point) -> tuple[Linearisation, Point]:
        if self.rescaled is None:
            return at, point
        point = self.rescaled.inward(point)
        return Linearisation.at(self.users.model, point.x), point

    @property
    def bounds(self) -> Floats:
        return self.limits.exact[:, self.model.m :]

    @cached_property
    def fixed(self) -> Mask:
        return self.limits.is_equality[self.model.m :]

    @cached_property
    def start(self) -> Floats:
        """Plain Ipopt's first iterate."""
        if (user := self.settings.applied_scaling) is None or user.variables is None:
            return push_inside(self.x0, self.bounds, self.settings)
        pushed = push_inside(self.x0 * user.variables, self.bounds * user.variables, self.settings)
        return (pushed / user.variables).clip(*self.bounds)

    @cached_property
    def at_start(self) -> Linearisation | None:
        """Ipopt comes here too, so a malformed result is the callback's fault and not the point's."""
        at = try_at(Linearisation.at, self.model, self.start)
        if at is None and isinstance(self.model.visit.error, MalformedResult):
            raise self.model.visit.error
        return at

    @property
    def nearby(self) -> Floats:
        return self.start + probe_step(self.start, self.bounds, 0)

    @cached_property
    def constant_entries(self) -> Floats | None:
        """The Jacobian at the start, if a point nearby has the same one."""
        nearby = try_at(self.model.jacobian_entries, self.nearby)
        if nearby is None or (at := self.at_start) is None or self.slopes_differ(at.entries, nearby):
            return None
        return at.entries

    def slopes_differ(self, entries: Floats, others: Floats) -> bool:
        return not ((entries == others) | self.fixed[self.model.entry_columns]).all()

    def is_our_fault(self, error: Exception) -> bool:
        """A timeout, or a class that we never raise, comes from the user's signal handler."""
        is_foreign = type(error).__module__.partition(".")[0] not in ("builtins", "numpy", "presolve_tnlp")
        is_users = (
            is_foreign or error is self.model.visit.error or isinstance(error, InputError | TimeoutError)
        )
        return isinstance(error, MemoryError) or not is_users

    def show_first_point(self) -> None:
        """Ipopt begins with derivatives, and the callbacks may still be where we left them."""
        if self.settings.text("nlp_scaling_method") == "gradient-based":
            self.model.try_values(np.where(self.fixed, self.model.lb, self.x0))
            # Ipopt's own scaling then finds the derivatives remembered.
            _ = self.scaling
        else:
            self.model.try_values(self.start)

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
        return np.minimum(scaled, self.settings.number("constr_viol_tol") * self.factors)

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


def _expressions(task: Task) -> "Expressions | None":
    """Those of the scaled task."""
    assert task.model.facts.expressions and task.settings.applied_scaling
    rows, variables = np.split(task.scaling.extended_rows, [task.model.m])
    found, objective = task.model.facts.expressions(), abs(task.settings.applied_scaling.objective)
    return found and found.rescaled(variables, np.append(rows, objective))


def _some_rows(task: Task, rows: Indices) -> SomeRows:
    """Those of the scaled task."""
    assert task.model.facts.some_rows
    factors = task.scaling.extended_rows
    return task.model.facts.some_rows(rows).rescaled(factors[task.model.m :], factors[rows])
