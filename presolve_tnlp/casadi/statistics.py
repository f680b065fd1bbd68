"""The dictionary that `stats()` returns, in CasADi's keys, and the table of `print_time`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..ipopt.status import SUCCESSES, Status, wording
from ..model.arrays import Floats
from ..plan.report import Report

# How CasADi reports a solve that an exception, such as Ctrl-C, broke off.
BROKEN_OFF = -101
_LIMITS = (Status.ITERATION_LIMIT, Status.CPU_LIMIT, Status.WALL_LIMIT)
# In the order of cyipopt's `intermediate`, from its third value on.
PROGRESS = ("obj", "inf_pr", "inf_du", "mu", "d_norm", "regularization_size", "alpha_du", "alpha_pr")
_TIMED = ("n_call", "t_proc", "t_wall")
_PLAIN = (int, float, str)

# Calls, processor seconds and wall seconds.
Timing = tuple[int, float, float]


class SavableReport(Report, dict[str, Any]):
    """A report that JSON and `savemat` take for a dictionary of its plain numbers and words."""

    @classmethod
    def of(cls, report: Report) -> "SavableReport":
        savable = cls.__new__(cls)
        savable.__dict__ = fields = vars(report)
        savable.update({name: value for name, value in fields.items() if isinstance(value, _PLAIN)})
        return savable


@dataclass
class CallRecord:
    """One call. `history` has cyipopt's values for an iteration, or CasADi's `stats()` for a whole run.

    `running` gives those of a run in progress. `last_x` is set if the call ends in an exception.
    """

    status: int = BROKEN_OFF
    report: Report | None = None
    history: list[Any] = field(default_factory=list)
    timings: dict[str, Timing] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)
    running: Callable[[], dict[str, Any]] | None = None
    last_x: Floats | None = None

    @property
    def return_status(self) -> str:
        return wording(self.status).name

    @property
    def unified_status(self) -> str:
        return "SUCCESS" if self.status in SUCCESSES else "LIMITED" if self.status in _LIMITS else "UNKNOWN"

    def statistics(self) -> dict[str, Any]:
        status, iterations = self.status, self._iterations()
        result: dict[str, Any] = {
            "return_status": self.return_status,
            "success": status in SUCCESSES,
            "unified_return_status": f"SOLVER_RET_{self.unified_status}",
            "iter_count": self.report.iterations if self.report else max(len(iterations["obj"]) - 1, 0),
        }
        if iterations["obj"]:
            result["iterations"] = iterations
        for name, timing in self._all_timings().items():
            result.update(zip((f"{kind}_{name}" for kind in _TIMED), timing, strict=True))
        return result | self.extra | ({"presolve": SavableReport.of(self.report)} if self.report else {})

    def table(self, name: str) -> str:
        width = max(12, len(name))
        lines = [f"{name:>{width}}  :   t_proc      (avg)   t_wall      (avg)    n_eval"]
        for function, (calls, *times) in sorted(self._all_timings().items()):
            if calls:
                cells = " ".join(f"{_duration(spent)} ({_duration(spent / calls)})" for spent in times)
                lines.append(f"{function:>{width}}  | {cells} {calls:9}")
        return "\n".join(lines)

    def _iterations(self) -> dict[str, list[float]]:
        columns: dict[str, list[float]] = {key: [] for key in PROGRESS}
        for entry in self.history + ([self.running()] if self.running else []):
            for k, (key, column) in enumerate(columns.items()):
                column += (
                    entry.get("iterations", {}).get(key, []) if isinstance(entry, dict) else [entry[2 + k]]
                )
        return columns

    def _all_timings(self) -> dict[str, Timing]:
        timings = dict(self.timings)
        for run in (entry for entry in self.history if isinstance(entry, dict)):
            names = {key.removeprefix("n_call_") for key in run if key.startswith("n_call_")}
            for name in names - {"callback_fun"}:
                calls, cpu, wall = timings.get(name, (0, 0.0, 0.0))
                more = [run[f"{kind}_{name}"] for kind in _TIMED]
                timings[name] = calls + more[0], cpu + more[1], wall + more[2]
        return timings


def _duration(seconds: float) -> str:
    scale, unit = next((pair for pair in ((1.0, " s"), (1e-3, "ms")) if seconds >= pair[0]), (1e-6, "us"))
    return f"{seconds / scale:6.2f}{unit}"
