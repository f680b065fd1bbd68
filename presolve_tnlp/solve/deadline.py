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
        self.allowed = {
            status: settings.number(name) for status, name in _OPTIONS.items() if settings.is_set(name)
        }
        self._wall, self._cpu, self.iterations = perf_counter(), process_time(), 0

    def out_of_time(self) -> Status | None:
        for status, most in self.allowed.items():
            if status != Status.ITERATION_LIMIT and self._spent(status) > most:
                return status
        return None

    def share_used(self) -> float:
        """Of the limit that is nearest."""
        return max([0.0, *(self._spent(status) / max(most, 1e-9) for status, most in self.allowed.items())])

    def remaining(self) -> dict[str, OptionValue]:
        """As options for the next run."""
        left = {_OPTIONS[status]: most - self._spent(status) for status, most in self.allowed.items()}
        return {
            name: max(0, int(rest)) if name == "max_iter" else max(1e-9, rest) for name, rest in left.items()
        }

    def _spent(self, status: Status) -> float:
        if status == Status.ITERATION_LIMIT:
            return self.iterations
        return perf_counter() - self._wall if status == Status.WALL_LIMIT else process_time() - self._cpu
