"""The latest plan of a wrapper, and the decision whether it serves the next solve."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from ..model.arrays import Floats
from ..model.errors import attempt, quiet
from ..model.point import Linearisation
from ..model.task import Task
from ..nlp.evaluator import Evaluator
from ..nlp.stack import Stack
from ..nlp.start import recentre, spoilt_columns
from ..plan.options import PresolveOptions
from ..plan.report import RuleStatistics
from ..presolve.ledger import Ledger
from ..presolve.planner import Presolved, blank_report, presolve
from ..presolve.refresh import Refresher, Stale
from ..presolve.schedule import STRUCTURAL
from ..presolve.workspace import Caution

# Up to this share of a plan is given up to get one that can be refreshed.
SMALL_SHARE = 0.1


class Memory:
    """`caution` holds the lessons that outlast a solve."""

    def __init__(self, options: PresolveOptions) -> None:
        self._options = options
        self._caution: Caution | None = None
        self.forget()

    def forget(self) -> None:
        self._latest: Presolved | None = None
        self._signature = b""
        self._refresher: Refresher | None = None
        self._witness: Floats | None = None

    def caution_for(self, task: Task) -> Caution:
        old = self._caution
        self._caution = Caution.none(task)
        if old is not None and old.kept_columns.size == task.model.n:
            lasting = ("opaque_rows", "varying_entries", "sparse_hessian", "structural_only")
            self._caution = replace(self._caution, **{name: getattr(old, name) for name in lasting})
        return self._caution

    def presolve(self, task: Task, caution: Caution) -> Presolved:
        started, signature = perf_counter(), _signature(task)
        presolved = None
        if self._latest is not None and signature == self._signature:
            with quiet():
                presolved = self._recall(task, self._latest, caution)
        if presolved is None:
            self.forget()
            presolved = presolve(task, self._options, caution)
            self._remember(task, presolved, signature)
        presolved.report.presolve_seconds = perf_counter() - started
        return presolved

    def _remember(self, task: Task, presolved: Presolved, signature: bytes) -> None:
        report, stack = presolved.report, presolved.stack
        if not self._options.enabled or presolved.obstacle or (stack and (stack.layer or stack.fold)):
            return
        # A plan that came out of trouble may have done so only for these numbers.
        if report.infeasibility or report.unboundedness or (stack is None and report.notes):
            return
        self._latest, self._signature = presolved, signature
        if stack is not None and not stack.evaluator.plan.is_structural:
            with quiet():
                self._witness = _witness(task, stack.evaluator.plan.task.start)

    def _recall(self, task: Task, latest: Presolved, caution: Caution) -> Presolved | None:
        if latest.stack is None:
            return Presolved(None, replace(blank_report(task), plan="reused"))
        plan = latest.stack.evaluator.plan
        try:
            if plan.is_structural:
                self._refresher = self._refresher or Refresher(latest.stack.evaluator)
                evaluator, how = self._refresher.refresh(task), "refreshed"
            else:
                evaluator, how = self._with_new_start(task, latest.stack.evaluator), "reused"
        except Stale as stale:
            _learn(stale, latest, caution)
            return None
        recentre(evaluator)
        if spoilt_columns(evaluator, judge_quality=self._options.aggregation == "auto") is not None:
            return None
        return Presolved(Stack(evaluator), latest.report.for_another_solve(how))

    def _with_new_start(self, task: Task, evaluator: Evaluator) -> Evaluator:
        """Rules that looked at the numbers hold only while the numbers are the same."""
        plan, old = evaluator.plan, evaluator.plan.task
        is_constant = np.diff(plan.substitution.indptr) == 0
        witness = _witness(task, old.start)
        if (
            witness is None
            or self._witness is None
            or not np.array_equal(witness, self._witness, equal_nan=True)
            or (plan.chose_a_root and not np.array_equal(task.x0[is_constant], old.x0[is_constant]))
        ):
            raise Stale
        ledger = Ledger(task)
        ledger.start_trust += plan.is_nonlinear
        for merge in plan.merges:
            ledger.start[merge.survivors] += merge.ratios * (ledger.start[merge.merged] - merge.rest)
        ledger.hand_over_starts(np.arange(task.model.n), plan.substitution, plan.shift)
        return evaluator.with_plan(replace(plan, task=task, start=ledger.start))


def _signature(task: Task) -> bytes:
    """Which limits exist and which coincide, and the options that shape a plan."""
    limits, settings = task.limits, task.settings
    options = (
        task.uses_hessian,
        settings.sense,
        settings.text("derivative_test"),
        settings.number("mu_target"),
    )
    return np.isfinite(limits.exact).tobytes() + limits.is_equality.tobytes() + repr(options).encode()


def _witness(task: Task, x: Floats) -> Floats | None:
    """Callbacks can change behind our back, so their values at one point stand for their parameters."""
    at = attempt(Linearisation.at, task.model, x)
    if at is None:
        return None
    limits = task.limits.exact.ravel(), task.limits.loose.ravel()
    return np.concatenate([at.g, at.gradient, at.entries, task.model.facts.parameters, *limits])


def _learn(stale: Stale, latest: Presolved, caution: Caution) -> None:
    """Where a small sacrifice makes the next plan last, make it."""
    assert latest.stack is not None
    plan, rules = latest.stack.evaluator.plan, latest.report.rules
    if stale.entries is not None:
        if np.unique(plan.task.model.entry_rows[stale.entries]).size <= SMALL_SHARE * plan.pivot_rows.size:
            caution.varying_entries |= stale.entries
    elif not plan.is_structural and not rules.get("implied_bounds", RuleStatistics()).changes:
        removed = {name: rule.variables + rule.rows for name, rule in rules.items()}
        by_value = sum(count for name, count in removed.items() if name not in STRUCTURAL)
        caution.structural_only |= by_value <= SMALL_SHARE * sum(removed.values())
