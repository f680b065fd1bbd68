"""The result of `Problem.analyze`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..model.arrays import Mask
from ..model.errors import quiet, try_at
from ..model.probing import Prober
from ..model.problem import index_of
from ..model.task import Task
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.rank import dependent_rows
from ..plan.explanation import listed
from ..plan.options import STRATEGIES, PresolveOptions
from ..solve.presolving import presolve
from .fates import fate
from .structure import Structure


class Analysis:
    """Variables that their bounds fix count as constants. docs/analysis.md describes the attributes."""

    def __init__(self, task: Task, options: PresolveOptions) -> None:
        self._task, model = task, task.model
        presolved = presolve(task, options)
        self.report, self._stack, self._work = presolved.report, presolved.stack, presolved.work
        with quiet():
            incidence, at_a_probe = _derivatives(task)
        is_equality = task.limits.is_equality[: model.m]
        self._structure = structure = Structure.of(incidence, is_equality)
        parts, free = structure.parts, ~task.fixed

        self.equalities, self.fixed_variables = int(is_equality.sum()), int(task.fixed.sum())
        self.degrees_of_freedom = model.n - self.fixed_variables - self.equalities
        constant_rows = is_equality & (sparse.row_counts(incidence) == 0)
        self.overdetermined = self._named(parts.over_rows | constant_rows, parts.over_columns)
        self.underdetermined = self._named(parts.under_rows, parts.under_columns & free)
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
                or "; ".join(self.report.notes)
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
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        report = self.report
        yield (
            f"model: {report.n_original} variables ({self.fixed_variables} fixed), "
            f"{self.equalities} equalities, {report.m_original - self.equalities} inequalities"
        )
        yield f"degrees of freedom: {self.degrees_of_freedom}"
        for title, part in (
            ("overdetermined", self.overdetermined),
            ("underdetermined", self.underdetermined),
        ):
            yield f"{title}: {len(part['rows'])} row(s) in {len(part['variables'])} variable(s)"
            yield from (f"  {kind}: {listed(names)}" for kind, names in part.items() if names)
        sizes = ", ".join(f"{count} of size {size}" for size, count in self.block_sizes.items())
        yield f"square blocks: {sizes or 'none'}"
        if self.dependent_rows is None:
            yield "dependent rows: unknown, because the Jacobian could not be evaluated"
        else:
            yield f"dependent rows: {len(self.dependent_rows) or 'none'}"
            for entry in self.dependent_rows[:10]:
                yield f"  row {entry['row']} depends on {listed(entry['depends_on'])}"
        yield "left by each strategy alone:  variables      rows  nonzeros  levels"
        for name, left in self.strategies.items():
            yield f"  {name:28}{left['variables']:9}{left['rows']:10}{left['nonzeros']:10}{left['levels']:8}"
        yield str(report)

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


def _derivatives(task: Task) -> tuple[Csr, Csr | None]:
    """The true pattern, and the Jacobian at a point near the start that is unlikely to be special."""
    model, prober = task.model, Prober(task)
    linearity = prober.linearity(task.fixed, task.start)
    used = linearity.jacobian != 0
    pattern = sparse.from_sorted(
        model.entry_rows[used], model.entry_columns[used], np.ones(used.sum()), (model.m, model.n)
    )
    for point in prober.points:
        entries = try_at(model.jacobian_entries, point)
        if entries is not None and np.isfinite(entries[used]).all():
            return pattern, sparse.keep_entries(
                sparse.with_values(pattern, entries[used]), entries[used] != 0
            )
    return pattern, None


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
