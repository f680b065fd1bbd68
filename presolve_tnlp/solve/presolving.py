"""The whole reduction without a solve, for `presolve()` and `analyze()`."""

from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.setbacks import BOLDEST
from ..presolve.initialiser import Initialiser
from ..presolve.planner import blank_report
from .planning import KeptPlan, Prepared, prepare
from .situation import obstacle_to_rules


def presolve(task: Task, options: PresolveOptions) -> Prepared:
    note = obstacle_to_rules(task) if options.enabled else None
    prepared = Prepared(blank_report(task))
    try:
        if options.enabled and not note:
            initialiser = Initialiser() if options.initialize is True else None
            prepared = prepare(task, options, BOLDEST, KeptPlan(), initialiser)
            if initialiser:
                prepared.report.blocks.unsolved = initialiser.unsolved
                initialiser.add_note(prepared.report)
            note = prepared.setback.note() if prepared.setback else None
    except Exception as error:
        if not (options.fallback and task.is_our_fault(error)):
            raise
        note = f"Presolve failed: {error!r}. This is the original problem; fallback=False shows where."
    prepared.report.notes += [note] if note else []
    prepared.report.blocks.requested = options.names_blocks
    return prepared
