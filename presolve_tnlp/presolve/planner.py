"""Runs the rules, and retreats to a more careful plan when one goes wrong."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from ..model.arrays import Indices
from ..model.errors import quiet
from ..model.limits import Limits
from ..model.task import Task
from ..nlp.evaluator import Evaluator
from ..nlp.rewrite import Rewritten
from ..nlp.stack import Stack
from ..nlp.start import recentre, spoilt_columns
from ..nlp.states.setup import build_reduced_space, named_controls
from ..numerics import sparse
from ..numerics.products import TooDense
from ..plan.fold import find_fold
from ..plan.options import PresolveOptions
from ..plan.plan import Definitions, Plan
from ..plan.report import Report, RuleStatistics, timed
from .infeasibility import explain_contradiction
from .ledger import EXACT, LOOSE, Contradiction
from .ordering import MIN_COLUMNS, effects_before_causes
from .rules.rewriting import rewrite_linear_rows
from .schedule import STRUCTURAL, apply_rules, counted
from .substitution import bound_rows
from .unboundedness import explain_ray
from .workspace import Caution, Unbounded, Workspace

MAX_START_REPAIRS = 3


@dataclass(frozen=True)
class Presolved:
    """No stack means that Ipopt gets the original problem, unless the report proves that needless."""

    stack: Stack | None
    report: Report
    # Why the kind of reduction that the user asked for could not be had.
    obstacle: str | None = None


def presolve(task: Task, options: PresolveOptions, caution: Caution) -> Presolved:
    return presolve_and_inspect(task, options, caution)[0]


def presolve_and_inspect(
    task: Task, options: PresolveOptions, caution: Caution | None = None
) -> tuple[Presolved, Workspace | None]:
    """Also returns the workspace behind the result, if there is one."""
    started, presolved = perf_counter(), Presolved(None, blank_report(task))
    caution = caution or Caution.none(task)
    search = _Search(task, options, caution)
    if options.enabled:
        if reason := _reason_to_stay_out(task):
            caution.notes.append(reason)
        else:
            with quiet():
                presolved = search.run()
    presolved.report.notes += caution.notes
    presolved.report.presolve_seconds = perf_counter() - started
    return presolved, search.work if search.work and search.work.report is presolved.report else None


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


class _Search:
    """Each attempt ends in a result, or in None after making the next attempt more careful."""

    def __init__(
        self, task: Task, options: PresolveOptions, caution: Caution, is_quotient: bool = False
    ) -> None:
        self._task, self._options, self._caution = task, options, caution
        self._needs_evaluator = is_quotient or options.reduced_space
        self._may_fold = options.symmetry and caution.symmetry and not (is_quotient or options.reduced_space)
        if (controls := named_controls(task, options)) is not None:
            caution.kept_columns |= controls
        self._repairs = 0
        self.work: Workspace | None = None
        self._original = Presolved(None, blank_report(task))

    def run(self) -> Presolved:
        while (presolved := self._attempt()) is None:
            pass
        presolved.report.unboundedness = self._original.report.unboundedness
        return presolved

    def _attempt(self) -> Presolved | None:
        work = self.work = Workspace(self._task, self._options, self._caution, blank_report(self._task))
        if self._may_fold and (folded := self._folded(work)):
            return folded
        try:
            stack = _reduce(work, self._needs_evaluator)
        except Contradiction as contradiction:
            return self._after_contradiction(work, contradiction)
        except Unbounded as unbounded:
            explanation = self._original.report.unboundedness = explain_ray(work, unbounded)
            self._caution.column_rules = False
            return self._original if explanation and explanation.proved else None
        except TooDense:
            return self._step_down("the reduced derivatives would be too dense")
        if stack is None:
            return Presolved(None, work.report)
        if stack.problem.n and stack.problem.limits.is_equality[: stack.problem.m].sum() > stack.problem.n:
            return self._give_up("more equalities than variables remain")
        with timed(work.report, "start"):
            recentre(stack.evaluator)
            spoilt = spoilt_columns(stack.evaluator, judge_quality=self._options.aggregation == "auto")
        if spoilt is None:
            return self._finished(stack, work.report)
        spoilt &= ~work.live_columns & ~self._caution.kept_columns
        if not spoilt.any() or self._repairs == MAX_START_REPAIRS:
            return self._step_down("the reduced problem has no usable start")
        self._caution.notes.append(f"{spoilt.sum()} variable(s) stay, because removing them spoils the start")
        self._caution.kept_columns |= spoilt
        self._repairs += 1
        return None

    def _folded(self, work: Workspace) -> Presolved | None:
        """A quotient without a solution is left to the rules on the original, which can name the cause."""
        self._may_fold = False
        with counted(work, "symmetry") as statistics:
            fold = find_fold(work)
        if fold is None:
            return None
        task, kept = fold.quotient_task(), self._options
        options = replace(
            kept,
            keep_variables=fold.column_colours[list(kept.keep_variables)].tolist(),
            keep_constraints=fold.colours[list(kept.keep_constraints)].tolist(),
            linear_constraints=(),
        )
        inner = _Search(task, options, Caution.none(task), is_quotient=True).run()
        if inner.stack is None or inner.report.unboundedness:
            return None
        statistics.changes, statistics.variables, statistics.rows = (
            1,
            work.n - task.model.n,
            work.m - task.model.m,
        )
        sizes = {name: value for name, value in vars(work.report).items() if name.endswith("_original")}
        self.work = None
        report = replace(inner.report, rules=work.report.rules | inner.report.rules, **sizes)
        return Presolved(replace(inner.stack, fold=fold), report)

    def _finished(self, stack: Stack, report: Report) -> Presolved:
        if self._options.reduced_space and stack.problem.n:
            with timed(report, "reduced_space"):
                layer = build_reduced_space(stack.evaluator, self._options)
            if layer is None:
                return replace(
                    self._original, obstacle="no start was found that satisfies the state equations"
                )
            inner = stack.evaluator
            report.rules["reduced_space"] = RuleStatistics(1, 1, inner.n - layer.n, inner.m - layer.m)
            stack = Stack(inner, layer)
        problem = stack.problem
        report.n_reduced, report.m_reduced = problem.n, problem.m
        report.jacobian_nonzeros_reduced = problem.jacobianstructure()[0].size
        report.hessian_nonzeros_reduced = problem.hessianstructure()[0].size if self._task.uses_hessian else 0
        return Presolved(stack, report)

    def _after_contradiction(self, work: Workspace, contradiction: Contradiction) -> Presolved | None:
        explanation = explain_contradiction(work, contradiction)
        proved = explanation is not None and explanation.proved
        if work.chose_a_root and not proved:
            self._caution.notes.append(
                "the roots of nonlinear blocks led to a contradiction and were rolled back"
            )
            self._caution.nonlinear_blocks = False
            return None
        self._original.report.infeasibility = explanation
        return self._original if proved else self._give_up("a contradiction could not be proved")

    def _step_down(self, trouble: str) -> Presolved | None:
        aggregation = self._options.aggregation
        if aggregation == "none":
            return self._give_up(trouble)
        gentler = "none" if aggregation in ("ld1", "ecd2", "ld2") else "ld2"
        self._caution.notes.append(f"{trouble} with aggregation={aggregation!r}; trying {gentler!r}")
        self._options = replace(self._options, aggregation=gentler)
        return None

    def _give_up(self, trouble: str) -> Presolved:
        self._caution.notes.append(f"{trouble}; Ipopt gets the original problem")
        return self._original


def _reduce(work: Workspace, needs_evaluator: bool) -> Stack | None:
    definitions = apply_rules(work)
    rewritten = None if work.options.reduced_space else rewrite_linear_rows(work)
    if work.live_columns.all() and work.live_rows[: work.m].all() and not (rewritten or needs_evaluator):
        return None
    work.report.levels = definitions.depth
    with timed(work.report, "compile"):
        evaluator = Evaluator(_plan(work, definitions, may_reorder=rewritten is None))
        return Stack(evaluator, None if rewritten is None else Rewritten(evaluator, rewritten))


def _plan(work: Workspace, definitions: Definitions, may_reorder: bool) -> Plan:
    pivot_rows, pivot_columns = work.all_pivots()
    columns: Indices = np.flatnonzero(work.live_columns)
    if may_reorder and columns.size >= MIN_COLUMNS and work.is_large_nlp:
        columns = effects_before_causes(sparse.keep_rows(work.matrix, work.is_equality), columns)
    return Plan(
        task=work.task,
        rows=np.flatnonzero(work.live_rows),
        columns=columns,
        limits=Limits(work.limits[EXACT], work.limits[LOOSE]),
        substitution=work.substitution,
        shift=work.shift,
        start=work.start,
        pattern=work.matrix + bound_rows(work, np.sort(definitions.columns)),
        definitions=definitions,
        pivot_rows=pivot_rows,
        pivot_columns=pivot_columns,
        records=work.records,
        surplus_rows=np.array(work.surplus_rows, dtype=np.intp),
        is_structural=all(name in STRUCTURAL for name, rule in work.report.rules.items() if rule.changes),
        chose_a_root=work.chose_a_root,
        merges=work.merges,
        linearity=work.linearity,
        relied_on=work.relied_on,
        is_nonlinear=work.is_nonlinear,
        hessian_nonzeros=work.hessian_nonzeros,
    )
