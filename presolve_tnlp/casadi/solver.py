"""The numerical work behind `nlpsol`: one call on plain arrays, from any thread."""

from time import perf_counter, process_time
from typing import Any

from ..api.patch_state import publish
from ..ipopt.status import SUCCESSES
from ..model.arrays import Floats
from ..numerics.interrupts import keeping_interrupts
from ..plan.options import PresolveOptions
from .dictionaries import option_beyond_the_rules, without_rules
from .formulation import Formulation, as_dictionary
from .statistics import CallRecord
from .watcher import Viewer, viewer_of
from .worker import Worker


class NumericSolver:
    """Each call in progress has a worker to itself. `record` is about the one that ended last."""

    @keeping_interrupts()
    def __init__(self, name: str, nlp: Any, options: PresolveOptions, opts: dict[str, Any]) -> None:
        self.form, self._given_options = Formulation(name, nlp, options, opts), options
        n, _, m = self.form.output_sizes[:3]
        options.check_indices(n, m)
        self.viewer = viewer_of(opts, self.form.output_sizes)
        self.options = self.form.simple_bounds.renumbered(options) if self.form.simple_bounds else options
        self._notes = list(filter(None, (self.form.hsl_note, self.form.differentiation.note)))
        if options.enabled and (option := option_beyond_the_rules(opts)):
            self.options = without_rules(self.options)
            self._notes.append(
                f"No rule ran, because only CasADi's own solver applies {option}. Remove it to let them run."
            )
        self.record: CallRecord | None = None
        self._idle: list[Worker] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.form.name, *self.form.portable(), self._given_options, self.form.opts)

    def stats(self) -> dict[str, Any]:
        if self.record is None:
            raise RuntimeError("No stats available: the solver has not been called yet")
        return self.record.statistics()

    def solve(
        self, inputs: list[Floats], record: CallRecord, wants_lam_p: bool, viewer: Viewer | None = None
    ) -> list[Floats]:
        """Takes and returns the nonzeros of `nlpsol`'s inputs and outputs, and fills in `record`."""
        form, opts, viewer = self.form, self.form.opts, viewer or self.viewer
        if viewer:
            # It may ask for the statistics so far.
            self.record = record
        prints_time = opts.get("print_time", True)
        started = (process_time(), perf_counter()) if prints_time or opts.get("record_time") else None
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker(form, self.options)
        try:
            outputs = worker.solve(inputs, record, wants_lam_p, viewer)
        except BaseException:
            record.last_x = worker.latest_iterate()
            raise
        finally:
            self.record = record
            self._idle.append(worker)
        if form.simple_bounds:
            record.extra = form.simple_bounds.statistics()
        if started:
            record.timings["total"] = (1, process_time() - started[0], perf_counter() - started[1])
        if prints_time:
            print(record.table(form.name))
        assert record.report is not None
        record.report.notes += self._notes
        publish(record.report, self.options, record.status)
        if opts.get("error_on_fail") and record.status not in SUCCESSES:
            record.last_x = outputs[0]
            raise RuntimeError(
                f"nlpsol process failed with {record.return_status}. "
                "Set 'error_on_fail' option to false to ignore this error."
            )
        return outputs


def _unpickled(name: str, nlp: Any, was_dictionary: bool, *rest: Any) -> NumericSolver:
    return NumericSolver(name, as_dictionary(nlp) if was_dictionary else nlp, *rest)
