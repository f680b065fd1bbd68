"""From a plan to the problem that Ipopt sees, or to the reason why the plan will not do."""

from ..plan.options import PresolveOptions
from ..plan.plan import Plan
from ..plan.report import Report, RuleStatistics, timed
from ..plan.setbacks import Cause, Caution, Setback
from .evaluator import Evaluator
from .rewritten import Rewritten
from .stack import Stack
from .start import recentre, spoilt_columns


def assemble(
    plan: Plan, options: PresolveOptions, report: Report, earlier: Evaluator | None
) -> Stack | Setback:
    """The patterns of an `earlier` evaluator serve again if they fit."""
    with timed(report, "compile"):
        evaluator = earlier.with_plan(plan) if earlier else Evaluator(plan)
        stack = Stack(evaluator, Rewritten(evaluator, plan.rewritten) if plan.rewritten else None)
    if 0 < stack.problem.n < stack.problem.limits.is_equality[: stack.problem.m].sum():
        return Setback(
            Cause.NO_PLAN,
            "more equalities than variables remain, so Ipopt got the original problem",
            remedy="Use analyze to see which.",
        )
    with timed(report, "start"):
        recentre(evaluator)
        spoilt = spoilt_columns(evaluator, judge_quality=options.aggregation == "auto")
    if spoilt is not None:
        spoilt[plan.columns] = False
        return Setback(Cause.MISLED, "the reduced problem has no usable start", Caution(kept_columns=spoilt))
    if options.reduced_space and evaluator.n:
        from .states.setup import build_reduced_space

        with timed(report, "reduced_space"):
            layer = build_reduced_space(evaluator, options)
        if layer is None:
            return Setback(
                Cause.OUR_FAULT,
                "no start was found that satisfies the state equations",
                remedy="Give a better start, or choose other controls.",
            )
        report.rules["reduced_space"] = RuleStatistics(1, 1, evaluator.n - layer.n, evaluator.m - layer.m)
        stack = Stack(evaluator, layer)
    record_sizes(stack, report)
    return stack


def record_sizes(stack: Stack, report: Report) -> None:
    problem = stack.problem
    report.n_reduced, report.m_reduced = problem.n, problem.m
    report.jacobian_nonzeros_reduced = problem.jacobianstructure()[0].size
    report.hessian_nonzeros_reduced = problem.hessianstructure()[0].size if stack.task.uses_hessian else 0
