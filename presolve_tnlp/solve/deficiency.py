"""How many of the equalities that Ipopt gets are dependent."""

import numpy as np

from ..model.errors import quiet, try_at
from ..model.task import Task
from ..nlp.stack import Stack
from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.partition import UNMATCHED, maximum_matching
from ..numerics.rank import dependent_rows
from ..plan.report import Report, timed


def report_rank(task: Task, stack: Stack | None, report: Report) -> None:
    """Structurally, and numerically at the start. This takes a factorisation, so it is not always done."""
    problem, limits, x = (
        (stack.problem, stack.problem.limits, stack.problem.x0)
        if stack
        else (task.model, task.limits, task.start)
    )
    with timed(report, "rank"), quiet():
        values = try_at(problem.jacobian, x)
        rows, columns = problem.jacobianstructure()
        equalities, free = (
            np.flatnonzero(mask)
            for mask in (limits.is_equality[: problem.m], ~limits.is_equality[problem.m :])
        )

        def matrix(entries: np.ndarray) -> Csr:
            return Csr.from_triplets(entries, rows, columns, (problem.m, problem.n))[equalities][:, free]

        report.structural_deficiency = int((maximum_matching(matrix(np.ones(len(rows)))) == UNMATCHED).sum())
        if values is not None and np.isfinite((jacobian := matrix(values)).data).all():
            jacobian = jacobian.without_zeros()
            found = sum(batch.size for batch, _ in dependent_rows(jacobian, tolerance=1e-9))
            found += int((sparse.row_counts(jacobian) == 0).sum())
            report.numerical_deficiency = max(found, report.structural_deficiency)
