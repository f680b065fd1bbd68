"""Folding: one variable and one row for each class of an equitable partition.

Averaging over the classes maps any solution of a convex problem to a symmetric one, so nothing
is lost. The undo copies each value to its class and shares each multiplier equally.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Floats, Indices, Mask
from ..model.facts import Facts
from ..model.limits import Limits
from ..model.point import Linearisation, Point, split_by_sign
from ..model.problem import Callbacks, Model, Names
from ..model.program import Program
from ..model.recognise import curvature_at
from ..model.task import Task
from ..numerics import sparse
from ..numerics.refinement import membership, representatives


@dataclass(frozen=True)
class Fold:
    """`colours` numbers the classes of the extended rows, those of rows before those of variables."""

    task: Task
    program: Program
    pinned: Mask
    colours: Indices

    @classmethod
    def of(cls, task: Task, program: Program, pinned: Mask, colours: Indices) -> "Fold":
        return cls(task, program, pinned, np.argsort(np.argsort(representatives(colours)))[colours])

    @cached_property
    def first(self) -> Indices:
        return representatives(self.colours)

    @cached_property
    def m(self) -> int:
        return int((self.first < self.task.model.m).sum())

    @property
    def column_colours(self) -> Indices:
        return self.colours[self.task.model.m :] - self.m

    @cached_property
    def quotient(self) -> Program:
        program, members, rows = self.program, membership(self.column_colours), self.first[: self.m]
        matrix = sparse.multiply(program.matrix[rows], members).sorted_indices()
        quadratic = members.T @ program.quadratic @ members
        return Program(matrix, program.offset[rows], members.T @ program.cost, quadratic, program.constant)

    def quotient_task(self) -> Task:
        task, quotient, m = self.task, self.quotient, self.m
        limits = Limits(task.limits.exact[:, self.first], task.limits.loose[:, self.first])
        (cl, cu), (lb, ub) = limits.exact[:, :m], limits.exact[:, m:]
        model = Model(
            Callbacks.fetch(lambda name: getattr(quotient, name, None)), lb, ub, cl, cu, Names(), Facts()
        )
        return Task(model, task.settings, self.averaged(task.x0), limits)

    def averaged(self, x: Floats) -> Floats:
        return np.bincount(self.column_colours, x) / np.bincount(self.column_colours)

    def restrict(self, start: Point) -> Point:
        sense = self.task.settings.sense
        return Point.from_sides(self.averaged(start.x), start.sides(sense) @ membership(self.colours), sense)

    def lift(self, folded: Point) -> tuple[Linearisation, Point]:
        task, sense = self.task, self.task.settings.sense
        sides = (folded.sides(sense) / np.bincount(self.colours))[:, self.colours]
        return lifted(task, folded.x[self.column_colours], sides, self.pinned)

    def holds_at_solution(self, at: Linearisation) -> bool:
        """Are the derivatives at the solution those of the convex problem that the probe points showed?"""
        program, moving = self.program, ~self.pinned
        terms = np.abs(program.cost) + abs(program.quadratic) @ np.abs(at.x)
        same_gradient = np.abs(at.gradient - program.gradient(at.x)) <= 1e-9 * terms + 1e-12
        drift = abs(at.extended_jacobian[: at.g.size] - program.matrix) - 1e-9 * abs(program.matrix)
        same_rows = not (moving[drift.indices] & ~(drift.data <= 1e-12)).any()
        return bool(same_gradient[moving].all() and same_rows and self.holds_at(at.x))

    def holds_at(self, x: Floats) -> bool:
        """Is the curvature here what it was at the first probe point?"""
        if not (self.task.uses_hessian and self.task.model.hessianstructure()[0].size):
            return True
        now, before = curvature_at(self.task, x, self.pinned), self.program.quadratic
        return now is not None and not ((abs(now - before) - 1e-9 * abs(before)).data > 0).any()


def lifted(task: Task, x: Floats, sides: Floats, pinned: Mask) -> tuple[Linearisation, Point]:
    """Pinned variables were constants, so their bounds take whatever stationarity leaves."""
    at, m, sense = Linearisation.at(task.model, x), task.model.m, task.settings.sense
    slope = sense * at.gradient + (sides[1, :m] - sides[0, :m]) @ at.extended_jacobian[:m]
    sides[:, m:] = np.where(pinned, split_by_sign(-slope), sides[:, m:])
    return at, Point.from_sides(x, sides, sense, task.fixed)
