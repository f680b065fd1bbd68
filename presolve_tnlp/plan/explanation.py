"""The account that a report gives of a problem without a solution."""

from dataclasses import dataclass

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

    def __str__(self) -> str:
        skipped = len(self.chain) - MAX_STEPS
        steps = self.chain if skipped <= 1 else [f"({skipped} earlier steps)", *self.chain[skipped:]]
        return "\n".join([self.message, *(f"    - {step}" for step in steps)])


def listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else ""
    return ", ".join(names[:MAX_NAMES]) + more


def too_many_states(names: list[str]) -> str:
    return (
        f"the equalities cannot determine all states: {len(names)} too many, such as {listed(names)}; "
        "name more controls or fewer states"
    )
