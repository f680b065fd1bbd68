"""From a problem to one plan, or to the reason why there is none."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.limits import Limits
from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.plan import LinearRows, Plan
from ..plan.registry import RULES, Tier
from ..plan.report import Report
from ..plan.setbacks import Cause, Caution, Setback
from .initialiser import Initialiser
from .reuse import Snapshot, Trace
from .rewriting import rewrite_linear_rows
from .schedule import Schedule, counted, load
from .workspace import EXACT, LOOSE, Contradiction, Unbounded, Workspace, bound_rows


@dataclass(frozen=True)
class Planned:
    """With neither a plan nor a setback, the rules found nothing to remove."""

    report: Report
    plan: Plan | None = None
    setback: Setback | None = None
    work: Workspace | None = None
    trace: Trace | None = None


def make_plan(
    task: Task,
    options: PresolveOptions,
    caution: Caution,
    earlier: Trace | None = None,
    initialiser: Initialiser | None = None,
    always: bool = False,
) -> Planned:
    """`earlier` may spare the search. `always` asks for a plan even if it removes nothing."""
    if options.uses_no_rule and not always:
        return Planned(blank_report(task))
    work = Workspace(task, options, caution, blank_report(task), initialiser)
    if options.symmetry and caution.symmetry and not options.reduced_space and (folded := _folded(work)):
        return folded
    if initialiser and caution.nonlinear_blocks:
        initialiser.begin_plan()
    schedule = Schedule(work)
    try:
        schedule.open()
        state = Snapshot.of(work)
        if earlier is None or not earlier.may_serve(state):
            trace = Trace.of_search(schedule, state)
        elif earlier.replay(schedule):
            trace = earlier
        else:
            return make_plan(task, options, caution, initialiser=initialiser)
        schedule.close()
    except Contradiction as contradiction:
        return _contradicted(work, contradiction)
    except Unbounded as unbounded:
        from .unboundedness import explain_ray

        ray = explain_ray(work, unbounded)
        cause = Cause.ENDLESS if ray and ray.proved else Cause.MISLED
        setback = Setback(
            cause,
            "the objective seems to have no limit",
            Caution(column_rules=False),
            "Look for a missing bound.",
        )
        return Planned(replace(blank_report(task), unboundedness=ray), setback=setback)

    rewritten = None if options.reduced_space else rewrite_linear_rows(work, schedule.names(Tier.REWRITE))
    is_whole = work.live_columns.all() and work.live_rows[: work.m].all() and not work.starts_at_a_root
    plan = None if is_whole and not (rewritten or always or options.reduced_space) else _plan(work, rewritten)
    if trace is earlier:
        work.report.plan = "refreshed" if plan and trace.is_structural else "reused"
    return Planned(work.report, plan, work=work, trace=trace)


def blank_report(task: Task) -> Report:
    model = task.model
    jacobian = model.jacobianstructure()[0].size
    hessian = model.hessianstructure()[0].size if task.uses_hessian else 0
    return Report(model.n, model.m, model.n, model.m, jacobian, jacobian, hessian, hessian)


def _contradicted(work: Workspace, contradiction: Contradiction) -> Planned:
    from .infeasibility import explain_contradiction

    found, report = explain_contradiction(work, contradiction), blank_report(work.task)
    if found and found.proved:
        setback = Setback(Cause.INFEASIBLE, "")
    elif work.chose_a_root:
        message = "the roots of nonlinear blocks led to a contradiction"
        remedy = "Start nearer to the roots that you mean, or pass auxiliary=False."
        return Planned(
            report, setback=Setback(Cause.MISLED, message, Caution(nonlinear_blocks=False), remedy)
        )
    else:
        setback = Setback(
            Cause.NO_PLAN,
            "a contradiction could not be proved, so Ipopt got the original problem",
            remedy="A proof needs rows that are known to be linear, as by linear_constraints.",
        )
    return Planned(replace(report, infeasibility=found), setback=setback)


def _folded(work: Workspace) -> Planned | None:
    """A quotient without a solution is left to the rules on the original, which can name the cause."""
    with counted(work, "symmetry") as statistics:
        fold = load(RULES["symmetry"].home)(work)
    if fold is None:
        return None
    task = fold.quotient_task()
    options = replace(
        work.options,
        keep_variables=fold.column_colours[list(work.options.keep_variables)].tolist(),
        keep_constraints=fold.colours[list(work.options.keep_constraints)].tolist(),
        linear_constraints=(),
    )
    inner = make_plan(task, options, Caution(symmetry=False), always=True)
    if inner.plan is None:
        return None
    statistics.changes, statistics.variables, statistics.rows = (
        1,
        work.n - task.model.n,
        work.m - task.model.m,
    )
    sizes = {name: value for name, value in vars(work.report).items() if name.endswith("_original")}
    report = replace(inner.report, rules=work.report.rules | inner.report.rules, **sizes)
    return Planned(report, replace(inner.plan, fold=fold))


def _plan(work: Workspace, rewritten: LinearRows | None) -> Plan:
    definitions, (pivot_rows, pivot_columns) = work.definitions, work.all_pivots()
    work.report.levels = definitions.depth
    return Plan(
        task=work.task,
        rows=np.flatnonzero(work.live_rows),
        columns=np.flatnonzero(work.live_columns),
        limits=Limits(work.limits[EXACT], work.limits[LOOSE]),
        substitution=work.substitution,
        shift=work.shift,
        start=work.start,
        pattern=work.matrix + bound_rows(work, np.sort(definitions.columns)),
        definitions=definitions,
        pivot_rows=pivot_rows,
        pivot_columns=pivot_columns,
        records=work.records,
        merges=work.merges,
        linearity=work.linearity,
        relied_on=work.relied_on,
        is_nonlinear=work.is_nonlinear,
        hessian_nonzeros=work.hessian_nonzeros,
        rewritten=rewritten,
    )
