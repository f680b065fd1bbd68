"""Applies the rules to a fixed point, and retreats to a more careful plan when one goes wrong."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

import numpy as np

from .model.arrays import NO_INDICES
from .model.errors import quiet
from .model.limits import Limits
from .model.task import Task
from .options import PresolveOptions
from .reduced.evaluator import Evaluator
from .reduced.plan import NO_DEFINITIONS, Definitions, Plan
from .reduced.products import TooDense
from .reduced.start import recentre, spoilt_columns
from .report import Report, RuleStatistics, timed
from .rules.aggregation import aggregate_linear_rows, define_nonlinear_variables, make_strategy
from .rules.auxiliary import AuxiliaryBlocks
from .rules.empty_rows import remove_empty_rows
from .rules.fixed_columns import remove_fixed_columns
from .rules.substitution import bound_rows
from .rules.workspace import EXACT, LOOSE, Caution, Contradiction, Workspace

Rule = Callable[[Workspace], bool]

MAX_PASSES = 1000
MAX_START_REPAIRS = 3


@dataclass(frozen=True)
class Presolved:
    """No evaluator means that Ipopt gets the original problem."""

    evaluator: Evaluator | None
    report: Report


def presolve(task: Task, options: PresolveOptions, caution: Caution) -> Presolved:
    started = perf_counter()
    presolved = None
    if options.enabled:
        if reason := _reason_to_stay_out(task):
            caution.notes.append(reason)
        else:
            with quiet():
                presolved = _search_for_plan(task, options, caution)
    presolved = presolved or Presolved(None, blank_report(task))
    presolved.report.notes += caution.notes
    presolved.report.presolve_seconds = perf_counter() - started
    return presolved


def blank_report(task: Task) -> Report:
    model = task.model
    jacobian = model.jacobianstructure()[0].size
    hessian = model.hessianstructure()[0].size if task.uses_hessian else 0
    return Report(model.n, model.m, model.n, model.m, jacobian, jacobian, hessian, hessian)


def _reason_to_stay_out(task: Task) -> str | None:
    if task.settings.text("derivative_test") != "none":
        return "presolve is off, so that derivative_test shows your own indices"
    if task.settings.number("mu_target") > 0:
        return "presolve is off, because with mu_target > 0 every bound shapes the solution"
    return None


def _search_for_plan(task: Task, options: PresolveOptions, caution: Caution) -> Presolved | None:
    repairs = 0
    while True:
        report = blank_report(task)
        work = Workspace(task, options, caution, report)
        try:
            evaluator = _reduce(work)
        except Contradiction as contradiction:
            culprit = task.model.label(contradiction.extended_row)
            if not work.chose_a_root:
                caution.notes.append(
                    f"the reductions leave {culprit} infeasible; Ipopt gets the original problem"
                )
                return None
            caution.notes.append(
                f"the roots of nonlinear blocks leave {culprit} infeasible and were rolled back"
            )
            caution.nonlinear_blocks = False
            continue
        except TooDense:
            trouble = "the reduced derivatives would be too dense"
        else:
            if evaluator is None:
                return Presolved(None, report)
            with timed(report, "start"):
                recentre(evaluator)
                spoilt = spoilt_columns(evaluator, judge_quality=options.aggregation == "auto")
            if spoilt is None:
                return Presolved(evaluator, report)
            spoilt &= ~work.live_columns
            if spoilt.any() and repairs < MAX_START_REPAIRS:
                caution.notes.append(
                    f"{spoilt.sum()} variable(s) stay, because removing them spoils the start"
                )
                caution.kept_columns |= spoilt
                repairs += 1
                continue
            trouble = "the reduced problem has no usable start"
        if options.aggregation == "none":
            caution.notes.append(f"{trouble}; Ipopt gets the original problem")
            return None
        gentler = "none" if options.aggregation in ("ld1", "ecd2", "ld2") else "ld2"
        caution.notes.append(f"{trouble} with aggregation={options.aggregation!r}; trying {gentler!r}")
        options = replace(options, aggregation=gentler)


def _reduce(work: Workspace) -> Evaluator | None:
    options, report = work.options, work.report
    strategy = None if options.aggregation == "none" else make_strategy(options.aggregation)
    rules: dict[str, Rule] = {"fixed_columns": remove_fixed_columns, "empty_rows": remove_empty_rows}
    if options.auxiliary:
        rules["auxiliary"] = AuxiliaryBlocks(work)
    if strategy:
        rules["aggregation"] = partial(aggregate_linear_rows, strategy=strategy)
    _run_to_fixed_point(work, rules)

    definitions = NO_DEFINITIONS
    if strategy:
        with _counted(work, "aggregation"):
            definitions = define_nonlinear_variables(work, strategy)
    if work.live_columns.all() and work.live_rows[: work.m].all():
        return None
    with timed(report, "compile"):
        evaluator = Evaluator(_plan(work, definitions))
    report.n_reduced, report.m_reduced, report.levels = evaluator.n, evaluator.m, definitions.depth
    report.jacobian_nonzeros_reduced = evaluator.jacobianstructure()[0].size
    report.hessian_nonzeros_reduced = evaluator.hessianstructure()[0].size
    return evaluator


def _run_to_fixed_point(work: Workspace, rules: dict[str, Rule]) -> None:
    """Cycle through the rules until each has seen the latest state and left it alone."""
    idle = 0
    for _ in range(MAX_PASSES):
        for name, rule in rules.items():
            with _counted(work, name):
                changed = rule(work)
            idle = 0 if changed else idle + 1
            if changed:
                work.look_again()
            if idle == len(rules):
                return


@contextmanager
def _counted(work: Workspace, name: str) -> Iterator[None]:
    statistics = work.report.rules.setdefault(name, RuleStatistics())
    variables, rows, started = (
        np.count_nonzero(work.live_columns),
        np.count_nonzero(work.live_rows),
        perf_counter(),
    )
    yield
    statistics.calls += 1
    statistics.variables += int(variables - np.count_nonzero(work.live_columns))
    statistics.rows += int(rows - np.count_nonzero(work.live_rows))
    statistics.seconds += perf_counter() - started


def _plan(work: Workspace, definitions: Definitions) -> Plan:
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
        pivot_rows=np.concatenate([NO_INDICES, *(rows for rows, _ in work.pivots)]),
        pivot_columns=np.concatenate([NO_INDICES, *(columns for _, columns in work.pivots)]),
        records=work.records,
        linearity=work.linearity,
        is_nonlinear=work.is_nonlinear,
        hessian_nonzeros=work.hessian_nonzeros,
    )
