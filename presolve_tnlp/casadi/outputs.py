"""From the end of a solve to `nlpsol`'s outputs, with the options that CasADi applies afterwards."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..ipopt.one_run import Outcome
from ..model.arrays import Floats
from ..model.errors import EvaluationError
from ..model.limits import LOWER, UPPER
from ..model.task import Task
from ._copies import write_all
from .buffers import Compiled
from .formulation import Formulation
from .statistics import CallRecord

_ONE = np.ones(1)


class Outputs:
    """It serves one call at a time."""

    def __init__(self, form: Formulation) -> None:
        self._form, self._no_lam_p = form, np.full(form.output_sizes[-1], np.nan)
        is_asked_for = form.opts.get("calc_lam_p", True) or form.opts.get("calc_multipliers")
        self._calculates_lam_p = self._no_lam_p.size and is_asked_for
        self._gradients: dict[int, Compiled] = {}

    def of(
        self, task: Task, p: Floats, outcome: Outcome, record: CallRecord, wants_lam_p: bool
    ) -> list[Floats]:
        opts, point, g = self._form.opts, outcome.point, outcome.g
        x, lam_x, lam_g = point.x, point.mult_x_U - point.mult_x_L, point.mult_g
        f = outcome.objective
        with suppress(EvaluationError):
            f = task.model.objective(x) if opts.get("calc_f") else f
            g = task.model.constraints(x) if opts.get("calc_g") else g
        if opts.get("clip_inactive_lam"):
            lam_g, lam_x = np.split(_clipped(task, opts, np.append(g, x), np.append(lam_g, lam_x)), [g.size])
        record.timings["nlp_grad"], lam_p = (0, 0.0, 0.0), self._no_lam_p
        if wants_lam_p and self._calculates_lam_p:
            lam_p = self._negative_gradient(-1, [x, p, _ONE, lam_g], record, lam_p)
        if self._form.calculates_lam_x:
            lam_x = self._negative_gradient(-2, [x, p, _ONE, lam_g], record, lam_x)
        if opts.get("bound_consistency"):
            values, multipliers = _consistent(task.limits.exact, np.append(g, x), np.append(lam_g, lam_x))
            (g, x), (lam_g, lam_x) = np.split(values, [g.size]), np.split(multipliers, [g.size])
        return [x, np.array([f]), g, lam_x, lam_g, lam_p]

    def _negative_gradient(
        self, output: int, inputs: list[Floats], record: CallRecord, default: Floats
    ) -> Floats:
        if (function := self._form.lagrangian_gradient) is None:
            return default
        if (compiled := self._gradients.get(output)) is None:
            vectors = [np.zeros(function.nnz_in(k)) for k in range(4)]
            compiled = self._gradients[output] = Compiled(function, vectors, function.n_out() + output)
        write_all(compiled.inputs, inputs)
        compiled.timing = record.timings["nlp_grad"]
        try:
            gradient = -compiled.dense(inputs[0])
        except EvaluationError:
            return default
        finally:
            record.timings["nlp_grad"] = compiled.timing
        return (
            gradient if gradient.size == default.size else gradient[function.sparsity_in(output + 2).find()]
        )


def _clipped(task: Task, opts: dict[str, Any], values: Floats, multipliers: Floats) -> Floats:
    """`clip_inactive_lam`, on the extended rows."""
    margin, limits = opts.get("inactive_lam_value", 10.0), task.limits.exact
    if opts.get("inactive_lam_strategy", "reltol") == "reltol":
        margin *= task.settings.number("constr_viol_tol")
    return np.where((values > limits[LOWER] + margin) & (values < limits[UPPER] - margin), 0.0, multipliers)


def _consistent(limits: Floats, values: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """`bound_consistency`: values inside their limits, and multipliers with the sign of the nearer one."""
    values = np.clip(values, *limits)
    below, above = values - limits[LOWER], limits[UPPER] - values
    least = np.where((below > above) | np.isinf(below), 0.0, -np.inf)
    most = np.where((below < above) | np.isinf(above), 0.0, np.inf)
    return values, np.clip(multipliers, least, most)
