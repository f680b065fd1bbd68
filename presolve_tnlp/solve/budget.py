"""The user's limits on iterations and time, shared by everything one call does."""

from time import perf_counter, process_time

from ..ipopt.status import Status
from ..model.settings import OptionValue, Settings

_OPTION_OF_STATUS = {
    Status.ITERATION_LIMIT: "max_iter",
    Status.CPU_LIMIT: "max_cpu_time",
    Status.WALL_LIMIT: "max_wall_time",
}


class Budget:
    """A limit that the user did not set applies to each run anew, at Ipopt's default."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._wall, self._cpu = perf_counter(), process_time()
        self.iterations = 0

    def remaining(self) -> dict[str, OptionValue]:
        settings, options = self._settings, dict[str, OptionValue]()
        if settings.is_set("max_iter"):
            options["max_iter"] = max(0, int(settings.number("max_iter")) - self.iterations)
        spent = {"max_wall_time": perf_counter() - self._wall, "max_cpu_time": process_time() - self._cpu}
        for name, seconds in spent.items():
            if settings.is_set(name):
                options[name] = max(1e-9, settings.number(name) - seconds)
        return options

    def is_users_limit(self, status: int) -> bool:
        return any(
            status == limit and self._settings.is_set(name) for limit, name in _OPTION_OF_STATUS.items()
        )
