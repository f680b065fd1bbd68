"""A small problem's first attempt, made ahead of the attempt loop and shown to the same judge.

Setting up the loop costs half as much as a warm solve of a hundred variables. So the run that it would begin
with is made here, on arrays that stay bound. Unless that is a clean success, the loop takes over from it.
"""

from time import perf_counter
from typing import Any

import numpy as np

from ..ipopt.one_run import Outcome
from ..ipopt.status import Status
from ..model.arrays import Floats
from ..model.point import Linearisation
from ..model.scaling import Scaling
from ..model.task import Task
from ..plan.options import PresolveOptions
from ..plan.report import Report
from ..presolve.planner import blank_report
from ..solve.attempt import Goal, Run
from ..solve.attempts import reason_to_stay_out
from ..solve.linear_algebra import LinearAlgebra
from ..solve.memory import Memory
from ..solve.verdict import judge
from ._copies import write_all
from .buffers import Buffered
from .look import look_at_size
from .native import NativeRuns

_SIZES = ("_original", "_reduced")


class Shortcut:
    """It belongs to one worker. `attempt` may be called for a task that it `serves`."""

    def __init__(
        self, task: Task, solver: Any, runs: NativeRuns, algebra: LinearAlgebra, memory: Memory
    ) -> None:
        model, self._runs, self._algebra, self._memory = task.model, runs, algebra, memory
        self._sizes = {name: size for name, size in vars(blank_report(task)).items() if name.endswith(_SIZES)}
        inputs = [np.zeros(model.n), np.zeros(solver.nnz_in("p"))]
        self._objective = Buffered(solver.get_function("nlp_grad_f"), inputs, [0, 1])
        self._rows = Buffered(solver.get_function("nlp_jac_g"), inputs, [0, 1])
        count = model.entry_rows.size
        self._order = model.merge_duplicates(np.arange(count, dtype=float)).astype(np.intp)
        self._jacobian = model.extended_jacobian(np.zeros(count))
        self._entries = self._jacobian.data[:count]

    @staticmethod
    def serves(task: Task, options: PresolveOptions) -> tuple[bool, str | None]:
        """Would the loop begin with an unwatched run on the original? If so, the note that it would make."""
        settings, model = task.settings, task.model
        if (
            options.vertex
            or options.diagnostics
            or options.kkt_solver == "condensed"
            or not options.enabled
            or reason_to_stay_out(task)
            or settings.flag("honor_original_bounds")
            or settings.text("nlp_scaling_method") != "gradient-based"
        ):
            return False, None
        if options.uses_no_rule:
            return int(np.count_nonzero(model.cl == model.cu)) <= model.n, None
        if not options.only_named.uses_no_rule:
            return False, None
        found = look_at_size(task)
        return (True, found.reason) if found and found.reason and not found.changes_path else (False, None)

    def attempt(self, like: Task, note: str | None, inputs: list[Floats]) -> tuple[Outcome, Report, bool]:
        """`like` has the limits of these inputs. The last result is whether the outcome is final."""
        report = Report(**self._sizes, notes=[note] if note else [], engine="casadi")
        started = perf_counter()
        with self._algebra.serving(report, is_last_resort=False):
            outcome = self._runs.first_run(inputs)
        report.stage_seconds = {"ipopt": perf_counter() - started, "evaluation": outcome.evaluation_seconds}
        if outcome.status != Status.SOLVED:
            return outcome, report, False
        model, settings, fixed, x0 = like.model, like.settings, like.fixed, inputs[0]
        if not self._evaluate(np.where(fixed, model.lb, x0), inputs[1]):
            return outcome, report, False
        (f, gradient), g = self._objective.outputs, self._rows.outputs[0]
        task, scaling = (
            Task(model, settings, x0),
            Scaling.by_gradients(model, settings, gradient, self._entries, fixed),
        )
        vars(task).update(limits=like.limits, scaling=scaling)
        if not self._evaluate(outcome.point.x, inputs[1]):
            return outcome, report, False
        at = Linearisation(outcome.point.x, f[0], g, gradient, self._jacobian)
        verdict = judge(task, Goal.ORIGINAL, Run(outcome, at))
        report.iterations, report.kkt_error = outcome.iterations, verdict.error.scaled
        report.plan = "reused" if self._memory.was_declined else "new"
        if is_final := verdict.status == Status.SOLVED:
            self._memory.was_declined = bool(note)
        return outcome, report, is_final

    def _evaluate(self, x: Floats, p: Floats) -> bool:
        """Fills in the values, the gradient and the Jacobian's entries, or says that it could not."""
        objective, rows = self._objective, self._rows
        write_all(rows.inputs, [x, p])
        try:
            objective.run()
            rows.run()
        except RuntimeError:
            return False
        rows.outputs[1].take(self._order, out=self._entries, mode="clip")
        return not (objective.buffer.ret() or rows.buffer.ret()) and objective.outputs[1].size == x.size
