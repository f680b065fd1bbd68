"""From a task to a reduced problem that can be started. After a plan that will not do comes a gentler one."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from ..model.errors import quiet
from ..model.invalid_numbers import find_invalid_number
from ..model.task import Task
from ..nlp.assembly import assemble
from ..nlp.evaluator import Evaluator
from ..nlp.stack import Stack
from ..numerics.interrupts import keeping_interrupts
from ..numerics.products import TooDense
from ..plan.explanation import counted
from ..plan.options import PresolveOptions
from ..plan.report import NO_ROOT, SINGULAR_ROOT, Report, continued
from ..plan.setbacks import Cause, Caution, Setback
from ..presolve.initialiser import Initialiser
from ..presolve.planner import Planned, blank_report, make_plan
from ..presolve.reuse import Trace
from ..presolve.workspace import Workspace

START_REPAIRS = 3


@dataclass
class KeptPlan:
    """The search and the compiled patterns of an earlier call."""

    trace: Trace | None = None
    evaluator: Evaluator | None = None


@dataclass(frozen=True)
class Prepared:
    """There is a `stack`, or else a `setback`. `work` is the rules' workspace, if they came to an end."""

    report: Report
    stack: Stack | None = None
    setback: Setback | None = None
    work: Workspace | None = None

    @property
    def left_a_block(self) -> bool:
        return not self.report.rejections.keys().isdisjoint((NO_ROOT, SINGULAR_ROOT))


@keeping_interrupts()
def prepare(
    task: Task, options: PresolveOptions, caution: Caution, kept: KeptPlan, initialiser: Initialiser | None
) -> Prepared:
    """With an `initialiser`, a block that Newton's method cannot solve gets the stages."""
    started, so_far, repairs, scaled = perf_counter(), blank_report(task), 0, task.scaled()
    while True:
        with quiet():
            planned, made = _assembled(scaled, options, caution, kept, initialiser)
        is_spoilt = planned.plan is not None and not isinstance(made, Stack)
        so_far = continued(so_far, blank_report(task) if is_spoilt else planned.report)
        if isinstance(made, Stack) or made.cause is not Cause.MISLED:
            break
        kept, aggregation = KeptPlan(), caution.aggregation or options.aggregation
        spoilt = np.count_nonzero(made.lesson.kept_columns & np.logical_not(caution.kept_columns))
        if planned.plan and planned.plan.fold:
            caution |= Caution(symmetry=False)
        elif spoilt and repairs < START_REPAIRS:
            so_far.notes.append(
                f"The rules kept {counted(int(spoilt), 'variable')} whose removal spoils the start. "
                "A start that is nearer to satisfying the equalities may help."
            )
            caution, repairs = caution | made.lesson, repairs + 1
        elif planned.setback:
            so_far.notes.append(made.note(", so the rules ran again more carefully"))
            caution |= made.lesson
        elif aggregation != "none" and not find_invalid_number(task, task.start):
            # Gentler plans come nearer to the user's start, so that must be sound.
            gentler = "none" if aggregation in ("ld1", "ecd2", "ld2") else "ld2"
            advised = replace(made, remedy=f"Pass aggregation={gentler!r} to save the first try.")
            so_far.notes.append(advised.note(f" with aggregation={aggregation!r}, so {gentler!r} was tried"))
            caution |= Caution(aggregation=gentler)
        else:
            made = Setback(Cause.NO_PLAN, f"{made.message}, so Ipopt got the original problem")
            break
    so_far.presolve_seconds = perf_counter() - started
    if isinstance(made, Stack):
        return Prepared(so_far, made, work=planned.work)
    return Prepared(so_far, setback=made, work=None if is_spoilt else planned.work)


def _assembled(
    task: Task, options: PresolveOptions, caution: Caution, kept: KeptPlan, initialiser: Initialiser | None
) -> tuple[Planned, Stack | Setback]:
    options = replace(options, aggregation=caution.aggregation) if caution.aggregation else options
    made: Stack | Setback
    try:
        planned = make_plan(task, options, caution, kept.trace, initialiser)
        if planned.plan:
            made = assemble(planned.plan, options, planned.report, kept.evaluator)
        else:
            made = planned.setback or Setback(Cause.NO_PLAN, "")
    except TooDense:
        return Planned(blank_report(task)), Setback(
            Cause.MISLED, "the reduced derivatives would be too dense"
        )
    kept.trace = planned.trace
    kept.evaluator = made.evaluator if isinstance(made, Stack) and planned.trace else None
    return planned, made
