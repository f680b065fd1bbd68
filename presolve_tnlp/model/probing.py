"""Find out from sample points which derivatives are constant. This is evidence, not proof."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import EPSILON, Floats, Mask
from .errors import try_at
from .limits import LOWER, UPPER
from .task import Task

SEED = 0
SAME_DERIVATIVE = 1e-13
SAME_OFFSET = 1e-11
MIN_SAMPLES = 3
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


class _Agreement:
    """Which entries of a vector had the same finite value every time?"""

    def __init__(self, size: int) -> None:
        self.value = np.full(size, np.nan)
        self.sightings = np.zeros(size, dtype=np.int8)
        self.varies = np.zeros(size, dtype=bool)

    def add(self, values: Floats, counts: bool = True) -> None:
        """Values that do not count can only deny."""
        finite = np.isfinite(values) & counts
        np.copyto(self.value, values, where=finite & (self.sightings == 0))
        self.varies |= np.abs(values - self.value) > SAME_DERIVATIVE * np.abs(self.value)
        self.sightings += finite

    def constants(self) -> Floats:
        return np.where(self.varies | (self.sightings < 2), np.nan, self.value)


class Prober:
    """Samples the callbacks at the start, and at seeded points inside the bounds. `points` are the latter."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._model = task.model
        self._random = np.random.default_rng(SEED)
        self._steps = list(self._draw_steps())
        self.points: list[Floats] = []

    def linearity(self, pinned: Mask, values: Floats, opaque_rows: Mask | bool = False) -> Linearity:
        """Probe with the `pinned` variables at `values`, distrusting `opaque_rows`."""
        model = self._model
        jacobian, gradient = _Agreement(model.entry_rows.size), _Agreement(model.n)
        samples: list[_Sample] = []
        centre, at = np.where(pinned, values, self._task.start), self._task.at_start
        for index, step in enumerate(self._steps):
            if index > MIN_SAMPLES and len(samples) >= MIN_SAMPLES:
                break
            for retreat in RETREATS:
                x = np.where(pinned, centre, centre + retreat * step)
                if (result := try_at(self._evaluate, x)) is not None:
                    samples.append(result[0])
                    jacobian.add(result[1])
                    gradient.add(result[0].gradient)
                    break
        self.points = [sample.x for sample in samples]
        # What the user put the start on may be narrow, and level at its very centre.
        is_known = at is not None and np.array_equal(centre, at.x)
        results = [
            (_Sample(centre, at.g, at.gradient), at.entries)
            if at and is_known
            else try_at(self._evaluate, centre)
        ]
        for result in (
            *results,
            try_at(self._evaluate, np.where(pinned, centre, centre + BESIDE * self._steps[0])),
        ):
            if result is not None:
                samples.append(result[0])
                jacobian.add(result[1], counts=False)
                gradient.add(result[0].gradient, counts=False)

        if model.facts.varying is not None:
            known_entries, known_gradient = model.facts.varying(pinned)
            jacobian.varies |= known_entries
            gradient.varies |= known_gradient
        entry_is_pinned = pinned[model.entry_columns]
        entries = np.where(entry_is_pinned, 0.0, jacobian.constants())
        offset, has_jump = self._offsets(entries, samples)
        distrusted = has_jump | opaque_rows
        entries[distrusted[model.entry_rows] & ~entry_is_pinned] = np.nan
        offset[distrusted] = np.nan
        return Linearity(entries, offset, np.where(pinned, 0.0, gradient.constants()))

    def hessian_nonzeros(self) -> Mask:
        """Which declared Hessian entries were ever nonzero at the latest points?"""
        model = self._model
        seen = np.zeros(model.hessianstructure()[0].size, dtype=bool)
        results = 0
        for x in self.points:
            values = try_at(model.hessian, x, self._random.uniform(0.5, 1.5, model.m), 1.0)
            if values is not None:
                seen |= values != 0
                results += 1
        return seen if results >= 2 else np.ones_like(seen)

    def _evaluate(self, x: Floats) -> tuple[_Sample, Floats]:
        model = self._model
        return _Sample(x, model.constraints(x), model.gradient(x)), model.jacobian_entries(x)

    def _offsets(self, entries: Floats, samples: list[_Sample]) -> tuple[Floats, Mask]:
        """The constant term of each linear row, and the rows whose values deny their derivatives."""
        model = self._model
        matrix = model.extended_jacobian(entries)
        magnitudes = abs(matrix)
        offset, size = np.full(model.m, np.nan), np.full(model.m, np.inf)
        has_jump = np.zeros(model.m, dtype=bool)
        for sample in samples:
            estimate = sample.g - (matrix @ sample.x)[: model.m]
            terms = np.abs(sample.g) + (magnitudes @ np.abs(sample.x))[: model.m]
            has_jump |= np.abs(estimate - offset) > SAME_OFFSET * (terms + size)
            # The sample with the smallest terms loses the fewest digits.
            better = terms < size
            offset[better], size[better] = estimate[better], terms[better]
        offset[np.abs(offset) <= 4 * EPSILON * size] = 0.0
        looks_linear = np.isfinite(matrix @ np.ones(model.n))[: model.m]
        return offset, has_jump | (looks_linear & np.isnan(offset))

    def _draw_steps(self) -> Iterator[Floats]:
        """One near step, one to values of order 1, two far ones in opposite directions, then spares."""
        start, n, uniform = self._task.start, self._model.n, self._random.uniform
        near = np.where(start == 0, 1.0, np.abs(start))
        direction = self._random.choice([-1.0, 1.0], n)
        yield self._inside(near * uniform(0.02, 0.1, n))
        yield self._inside(np.where(start < 0, -1.0, 1.0) * uniform(0.1, 0.9, n) - start)
        for sign in (1.0, -1.0):
            yield self._inside(sign * direction * np.maximum(1.0, np.abs(start)) * uniform(3.0, 10.0, n))
        for _ in range(2):
            yield self._inside(near * direction * uniform(0.001, 0.02, n))

    def _inside(self, step: Floats) -> Floats:
        room = self._task.bounds - self._task.start
        share = self._random.uniform(0.7, 0.98, step.size)
        shortened = np.clip(step, share * room[LOWER], share * room[UPPER])
        return np.where((room[LOWER] < step) & (step < room[UPPER]), step, shortened)
