"""The dictionary that `stats()` returns, in CasADi's keys."""

from collections.abc import Mapping
from typing import Any

from ..ipopt.status import SUCCESSES, Status
from .buffers import Compiled

_RETURN_STATUS = {
    0: "Solve_Succeeded", 1: "Solved_To_Acceptable_Level", 2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small", 4: "Diverging_Iterates", 5: "User_Requested_Stop",
    6: "Feasible_Point_Found", -1: "Maximum_Iterations_Exceeded", -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation", -4: "Maximum_CpuTime_Exceeded", -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom", -11: "Invalid_Problem_Definition", -12: "Invalid_Option",
    -13: "Invalid_Number_Detected", -100: "Unrecoverable_Exception", -101: "NonIpopt_Exception_Thrown",
    -102: "Insufficient_Memory",
}  # fmt: skip
_LIMITS = (Status.ITERATION_LIMIT, Status.CPU_LIMIT, Status.WALL_LIMIT)
# In the order of cyipopt's `intermediate`, from its third value on.
_PROGRESS = ("obj", "inf_pr", "inf_du", "mu", "d_norm", "regularization_size", "alpha_du", "alpha_pr")

# Calls, processor seconds and wall seconds.
Timing = tuple[int, float, float]


def statistics(
    status: int, iterations: int, history: list[tuple[Any, ...]], timings: Mapping[str, Timing]
) -> dict[str, Any]:
    unified = "SUCCESS" if status in SUCCESSES else "LIMITED" if status in _LIMITS else "UNKNOWN"
    result: dict[str, Any] = {
        "return_status": _RETURN_STATUS.get(status, "Internal_Error"),
        "success": status in SUCCESSES,
        "unified_return_status": f"SOLVER_RET_{unified}",
        "iter_count": iterations,
    }
    if history:
        result["iterations"] = {key: [step[2 + k] for step in history] for k, key in enumerate(_PROGRESS)}
    for name, timing in timings.items():
        result.update(zip((f"n_call_{name}", f"t_proc_{name}", f"t_wall_{name}"), timing, strict=True))
    return result


def function_timings(functions: Mapping[str, Compiled]) -> dict[str, Timing]:
    return {
        name: (function.calls, function.cpu_seconds, function.wall_seconds)
        for name, function in functions.items()
    }


def print_timings(name: str, timings: Mapping[str, Timing]) -> None:
    print(f"{name:>12}  :     t_proc     t_wall    n_eval")
    for function, (calls, cpu, wall) in timings.items():
        if calls:
            print(f"{function:>12}  | {1e3 * cpu:8.2f}ms {1e3 * wall:8.2f}ms {calls:9}")
