"""The user's limits on iterations and time, shared by everything one call does."""

from time import perf_counter, process_time

from ..ipopt.status import Status
from ..model.settings import OptionValue, Settings

_OPTIONS = {
    Status.WALL_LIMIT: "max_wall_time",
    Status.CPU_LIMIT: "max_cpu_time",
    Status.ITERATION_LIMIT: "max_iter",
}


class Deadline:
    """A limit that the user did not set applies to each run anew, at Ipopt's default."""

    def __init__(self, settings: Settings) -> None:
        self.limits = {
            status: settings.number(name) for status, name in _OPTIONS.items() if settings.is_set(name)
        }
        self._wall, self._cpu, self.iterations = perf_counter(), process_time(), 0

    def out_of_time(self) -> Status | None:
        timed = (status for status in self.limits if status != Status.ITERATION_LIMIT)
        return next((status for status in timed if self._spent(status) > self.limits[status]), None)

    def share_used(self) -> float:
        """Of the limit that is nearest."""
        return max(
            (self._spent(status) / max(limit, 1e-9) for status, limit in self.limits.items()), default=0.0
        )

    def remaining(self) -> dict[str, OptionValue]:
        """As options for the next run."""
        left = {_OPTIONS[status]: limit - self._spent(status) for status, limit in self.limits.items()}
        return {
            name: max(0, int(rest)) if name == "max_iter" else max(1e-9, rest) for name, rest in left.items()
        }

    def _spent(self, status: Status) -> float:
        if status == Status.ITERATION_LIMIT:
            return self.iterations
        return perf_counter() - self._wall if status == Status.WALL_LIMIT else process_time() - self._cpu
