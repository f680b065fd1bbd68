"""The account that a report gives of a problem without a solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.problem import Model

MAX_NAMES = 8
MAX_STEPS = 20


@dataclass(frozen=True)
class Explanation:
    """`rows` and `variables` are the user's indices; `chain` holds the steps of the deduction."""

    rows: list[int]
    variables: list[int]
    row_names: list[str]
    variable_names: list[str]
    proved: bool
    message: str
    chain: list[str]

    @classmethod
    def of(
        cls,
        model: Model,
        rows: list[int],
        variables: list[int],
        proved: bool,
        template: str,
        chain: list[str],
    ) -> "Explanation":
        """`template` may use {rows} and {variables}."""
        row_names = [model.names.row(row) for row in rows]
        variable_names = [model.names.variable(variable) for variable in variables]
        message = template.format(rows=listed(row_names), variables=listed(variable_names))
        return cls(rows, variables, row_names, variable_names, proved, message, chain)

    @classmethod
    def of_conflict(
        cls,
        model: Model,
        rows: list[int],
        variables: list[int],
        proved: bool,
        chain: list[str],
        first: Sequence[int] = (),
    ) -> "Explanation":
        """If not all rows can be shown, `first` and the specifications go before the equations between."""
        shown = rows
        if len(rows) > MAX_NAMES:
            lengths = np.bincount(model.entry_rows, minlength=model.m)
            shown = sorted(rows, key=lambda row: model.cl[row] == model.cu[row] and lengths[row] > 1)
            shown = list(dict.fromkeys([*first, *shown]))
        subject = ("The rows " if len(rows) > 1 else "The row ") + "{rows}"
        subject += " and the bounds of {variables}" if variables else ""
        if len(rows) + len(variables) > 1:
            claim = "cannot all hold." if proved else "appear to contradict each other."
        else:
            claim = "cannot hold." if proved else "appears to have no solution."
        found = cls.of(model, shown, variables, proved, f"{subject} {claim}", chain)
        return replace(found, rows=rows, row_names=[model.names.row(row) for row in rows])

    def __str__(self) -> str:
        skipped = len(self.chain) - MAX_STEPS
        steps = self.chain if skipped <= 1 else [f"({skipped} earlier steps)", *self.chain[skipped:]]
        return "\n".join([self.message, *(f"    - {step}" for step in steps)])


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else ""
    return ", ".join(names[:MAX_NAMES]) + more


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def too_many_states(names: list[str]) -> str:
    return (
        f"the equalities cannot determine all states: {len(names)} too many, such as {listed(names)}; "
        "name more controls or fewer states"
    )
