"""The result of `Problem.analyze`."""

from collections import Counter
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..model.arrays import Mask
from ..model.errors import quiet, try_at
from ..model.invalid_numbers import find_invalid_number
from ..model.limits import excess
from ..model.probing import Prober
from ..model.problem import index_of
from ..model.task import Task
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.rank import dependent_rows
from ..plan.options import STRATEGIES, PresolveOptions
from ..solve.diagnosis import explain_invalid_number, violations
from ..solve.presolving import presolve
from .fates import fate
from .structure import Structure
from .text import lines


class Analysis:
    """A model's faults and structure. Print it; docs/analysis.md describes the attributes.

    Variables that their bounds fix count as constants.
    """

    def __init__(self, task: Task, options: PresolveOptions) -> None:
        self._task, model = task, task.model
        presolved = presolve(task, options)
        self.report, self._stack, self._work = presolved.report, presolved.stack, presolved.work
        with quiet():
            incidence, at_a_probe, in_objective = _derivatives(task)
            self.start = _start(task)
        is_equality = task.limits.is_equality[: model.m]
        self._structure = structure = Structure.of(incidence, is_equality)
        parts, free = structure.parts, ~task.fixed

        self.equalities, self.fixed_variables = int(is_equality.sum()), int(task.fixed.sum())
        self.degrees_of_freedom = model.n - self.fixed_variables - self.equalities
        constant_rows = is_equality & (sparse.row_counts(incidence) == 0)
        self.overdetermined = self._named(parts.over_rows | constant_rows, parts.over_columns)
        self.underdetermined = self._named(parts.under_rows, parts.under_columns & free)
        self.undecided = self._named(*structure.undecided(in_objective, free))
        self.block_sizes = dict(sorted(Counter(structure.block_sizes.tolist()).items()))
        self.dependent_rows = (
            None if at_a_probe is None else self._dependencies(sparse.keep_rows(at_a_probe, is_equality))
        )
        self.strategies = {name: _left_by(task, options, name) for name in STRATEGIES if name != "none"}

    def why(self, variable: int | str) -> str:
        """Why the variable with this name or index was or was not removed."""
        model = self._task.model
        column = index_of(variable, model.names.variables, model.n)
        name = model.names.variable(column)
        if self._stack and model.m + column in self._stack.origins and self._work is None:
            return f"{name} stays, and stands for all variables that are symmetric to it."
        if self._stack and self._work is None:
            return f"{name} is removed by symmetry, or by a rule on the folded problem."
        if (
            self._stack
            and self._work
            and self._work.live_columns[column]
            and model.m + column not in self._stack.origins[self._stack.problem.m :]
        ):
            return f"{name} is removed by reduced_space: it is a state."
        if self._work is None:
            reason = (
                self.report.infeasibility
                or self.report.unboundedness
                or " ".join(self.report.notes)
                or "presolve is off"
            )
            return f"{name} stays, because Ipopt gets the original problem: {reason}"
        with quiet():
            return fate(self._work, column)

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the incidence matrix in block order, before and after presolve. Needs matplotlib."""
        from .plot import draw

        draw(path, self._task.model, self._structure, self._stack)

    def to_dict(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | {"report": self.report.to_dict()}

    def __str__(self) -> str:
        return "\n".join(lines(self))

    def _named(self, rows: Mask, columns: Mask) -> dict[str, list[str]]:
        names = self._task.model.names
        return {
            "rows": [names.row(row) for row in np.flatnonzero(rows).tolist()],
            "variables": [names.variable(column) for column in np.flatnonzero(columns).tolist()],
        }

    def _dependencies(self, jacobian: Csr) -> list[dict[str, Any]]:
        name, found = self._task.model.names.row, []
        with quiet():
            for rows, weights in dependent_rows(jacobian, tolerance=1e-10):
                for row, others in zip(
                    rows.tolist(), np.split(weights.indices, weights.indptr[1:-1]), strict=False
                ):
                    found.append(
                        {
                            "row": name(row),
                            "depends_on": [name(k) for k in sorted(others.tolist()) if k != row],
                        }
                    )
        return found


def _start(task: Task) -> dict[str, Any]:
    """At Ipopt's first iterate, which is the user's start pushed inside its bounds."""
    invalid, g = find_invalid_number(task, task.start), try_at(task.model.constraints, task.start)
    amounts, rows = violations(task, np.full(task.model.m, np.nan) if g is None else g, least_share=0.0)
    return {
        "invalid_number": invalid and str(explain_invalid_number(task, invalid)),
        "violations": {task.model.names.row(row): float(amounts[row]) for row in rows.tolist()},
        "outside_bounds": [
            task.model.names.variable(j) for j in np.flatnonzero(excess(task.x0, task.bounds)).tolist()
        ],
    }


def _derivatives(task: Task) -> tuple[Csr, Csr | None, Mask]:
    """The true pattern, the Jacobian at a point unlikely to be special, and the objective's variables."""
    model, prober = task.model, Prober(task)
    linearity = prober.linearity(task.fixed, task.start)
    used = linearity.jacobian != 0
    pattern = sparse.from_sorted(
        model.entry_rows[used], model.entry_columns[used], np.ones(used.sum()), (model.m, model.n)
    )
    for point in prober.points:
        entries = try_at(model.jacobian_entries, point)
        if entries is not None and np.isfinite(entries[used]).all():
            jacobian = sparse.keep_entries(sparse.with_values(pattern, entries[used]), entries[used] != 0)
            return pattern, jacobian, linearity.gradient != 0
    return pattern, None, linearity.gradient != 0


def _left_by(task: Task, options: PresolveOptions, strategy: str) -> dict[str, int]:
    kept: dict[str, Any] = {
        "keep_variables": options.keep_variables,
        "keep_constraints": options.keep_constraints,
    }
    alone = replace(
        PresolveOptions(auxiliary=False, linear=False, symmetry=False), aggregation=strategy, **kept
    )
    report = presolve(task, alone).report
    nonzeros = report.jacobian_nonzeros_reduced + report.hessian_nonzeros_reduced
    return {
        "variables": report.n_reduced,
        "rows": report.m_reduced,
        "nonzeros": nonzeros,
        "levels": report.levels,
    }
