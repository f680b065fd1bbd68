"""Find out from sample points which derivatives are constant. This is evidence, not proof."""

from dataclasses import dataclass

import numpy as np

from ..numerics.pivots import scatter
from ._samples import agreed_values, constant_terms, probe_step
from .arrays import EPSILON, Floats, Mask
from .errors import try_at
from .task import Task

SAME_DERIVATIVE = 1e-13
SAME_OFFSET = 1e-11
STEPS, MIN_SAMPLES = 6, 3
# A point that the callbacks refuse is tried again this much closer to the start.
RETREATS = (1.0, 0.1, 0.003)
BESIDE = 1e-3


@dataclass(frozen=True)
class Linearity:
    """Constant derivatives as numbers, varying ones as NaN, with the pinned variables held.

    A linear row equals `jacobian @ x + offset`; other rows have a NaN offset. Pinned variables
    count as part of the offset, so their derivatives are 0 here.
    """

    jacobian: Floats
    offset: Floats
    gradient: Floats


@dataclass(frozen=True)
class _Sample:
    x: Floats
    g: Floats
    gradient: Floats
    entries: Floats


class Prober:
    """Samples the callbacks at the start, and at seeded points inside the bounds. `points` are the latter."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._model = task.model
        self.points: list[Floats] = []

    def linearity(self, pinned: Mask, values: Floats, opaque_rows: Mask | bool = False) -> Linearity:
        """Probe with the `pinned` variables at `values`, distrusting `opaque_rows`."""
        model, task, steps = self._model, self._task, []
        samples: list[_Sample] = []
        centre, at = np.where(pinned, values, task.start), task.at_start
        for index in range(STEPS):
            if index > MIN_SAMPLES and len(samples) >= MIN_SAMPLES:
                break
            steps.append(probe_step(task.start, task.bounds, index) * ~pinned)
            for retreat in RETREATS:
                if sample := try_at(self._evaluate, centre + retreat * steps[-1]):
                    samples.append(sample)
                    break
        self.points = [sample.x for sample in samples]
        # What the user put the start on may be narrow, and level at its very centre. So these can only deny.
        if at and (centre == at.x).all():
            samples.append(_Sample(centre, at.g, at.gradient, at.entries))
        elif sample := try_at(self._evaluate, centre):
            samples.append(sample)
        if sample := try_at(self._evaluate, centre + BESIDE * steps[0]):
            samples.append(sample)

        witnesses, size = len(self.points), model.entry_rows.size
        entries = agreed_values([each.entries for each in samples], size, witnesses, SAME_DERIVATIVE)
        gradient = agreed_values([each.gradient for each in samples], model.n, witnesses, SAME_DERIVATIVE)
        if model.facts.varying is not None:
            known_entries, known_gradient = model.facts.varying(pinned)
            entries[known_entries], gradient[known_gradient] = np.nan, np.nan
        entry_is_pinned = pinned[model.entry_columns]
        entries[entry_is_pinned] = 0.0
        points, values_there = [each.x for each in samples], [each.g for each in samples]
        offset, has_jump = constant_terms(
            model.extended_jacobian(entries), points, values_there, SAME_OFFSET, 4 * EPSILON
        )
        distrusted = has_jump | opaque_rows
        entries[distrusted[model.entry_rows] & ~entry_is_pinned] = np.nan
        offset[distrusted] = np.nan
        return Linearity(entries, offset, np.where(pinned, 0.0, gradient))

    def hessian_nonzeros(self) -> Mask:
        """Which declared Hessian entries were ever nonzero at the latest points?"""
        model = self._model
        seen = np.zeros(model.hessianstructure()[0].size, dtype=bool)
        results = 0
        for k, x in enumerate(self.points):
            values = try_at(model.hessian, x, 0.5 + scatter(np.arange(k, k + model.m) ** 2 + 1), 1.0)
            if values is not None:
                seen |= values != 0
                results += 1
        return seen if results >= 2 else np.ones_like(seen)

    def _evaluate(self, x: Floats) -> _Sample:
        model = self._model
        return _Sample(x, model.constraints(x), model.gradient(x), model.jacobian_entries(x))
