"""Ipopt's return codes and their messages."""

from enum import IntEnum

from . import cyipopts_module


class Status(IntEnum):
    SOLVED = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    DIVERGING = 4
    USER_STOP = 5
    FEASIBLE_POINT = 6
    ITERATION_LIMIT = -1
    STEP_ERROR = -3
    CPU_LIMIT = -4
    WALL_LIMIT = -5
    TOO_FEW_DEGREES_OF_FREEDOM = -10
    INVALID_OPTION = -12
    INVALID_NUMBER = -13


SUCCESSES = (Status.SOLVED, Status.ACCEPTABLE, Status.FEASIBLE_POINT)

_DESCRIPTIONS = {
    0: "solved to the requested tolerances",
    1: "solved to the acceptable tolerances",
    2: "converged to a locally infeasible point",
    3: "the search direction became too small",
    4: "the iterates diverge",
    5: "stopped by the intermediate callback",
    6: "found a feasible point of a square problem",
    -1: "reached the iteration limit",
    -2: "the restoration phase failed",
    -3: "no step could be computed",
    -4: "reached the CPU time limit",
    -5: "reached the wall time limit",
    -10: "too few degrees of freedom",
    -11: "the problem definition is invalid",
    -12: "an option is invalid",
    -13: "a callback returned NaN or infinity, or could not be evaluated",
    -102: "out of memory",
}


def describe(status: int) -> str:
    return _DESCRIPTIONS.get(status, "Ipopt failed internally")


def status_message(status: int) -> bytes:
    """cyipopt's own text where it has one, since programs compare against it."""
    text = describe(status)
    return getattr(cyipopts_module(), "STATUS_MESSAGES", {}).get(
        status, f"{text[0].upper()}{text[1:]}.".encode()
    )
