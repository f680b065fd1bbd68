"""Ipopt's return codes, and what each host calls them."""

import sys
from enum import IntEnum
from typing import NamedTuple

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
    INVALID_OPTION = -12
    INVALID_NUMBER = -13
    INTERNAL_ERROR = -199


SUCCESSES = (Status.SOLVED, Status.ACCEPTABLE, Status.FEASIBLE_POINT)


class Wording(NamedTuple):
    """Programs match all but the `description`, so the others are Ipopt's to the letter."""

    description: str
    name: str
    sol_code: int
    exit_line: str
    sol_message: str | None = None


WORDINGS = {
    0: Wording("solved to the requested tolerances", "Solve_Succeeded", 0,
               "Optimal Solution Found.", "Optimal Solution Found"),
    1: Wording("solved to the acceptable tolerances", "Solved_To_Acceptable_Level", 1,
               "Solved To Acceptable Level."),
    2: Wording("converged to a locally infeasible point", "Infeasible_Problem_Detected", 200,
               "Converged to a point of local infeasibility. Problem may be infeasible.",
               "Converged to a locally infeasible point. Problem may be infeasible."),
    3: Wording("the search direction became too small", "Search_Direction_Becomes_Too_Small", 500,
               "Search Direction is becoming Too Small.", "Search Direction becomes Too Small."),
    4: Wording("the iterates diverge", "Diverging_Iterates", 300,
               "Iterates diverging; problem might be unbounded."),
    5: Wording("stopped by the intermediate callback", "User_Requested_Stop", 403,
               "Stopping optimization at current point as requested by user.", "User requested stop."),
    6: Wording("found a feasible point of a square problem", "Feasible_Point_Found", 2,
               "Feasible point for square problem found.", "Found feasible point for square problem."),
    -1: Wording("reached the iteration limit", "Maximum_Iterations_Exceeded", 400,
                "Maximum Number of Iterations Exceeded."),
    -2: Wording("the restoration phase failed", "Restoration_Failed", 501,
                "Restoration Failed!", "Restoration Phase Failed."),
    -3: Wording("no step could be computed", "Error_In_Step_Computation", 502,
                "Error in step computation!", "Error in step computation."),
    -4: Wording("reached the CPU time limit", "Maximum_CpuTime_Exceeded", 401,
                "Maximum CPU time exceeded.", "Maximum CPU Time Exceeded."),
    -5: Wording("reached the wall time limit", "Maximum_WallTime_Exceeded", 402,
                "Maximum wallclock time exceeded.", "Maximum Wallclock Time Exceeded."),
    -10: Wording("too few degrees of freedom", "Not_Enough_Degrees_Of_Freedom", 599,
                 "Problem has too few degrees of freedom."),
    -11: Wording("the problem definition is invalid", "Invalid_Problem_Definition", 599, "Ipopt failed."),
    -12: Wording("an option is invalid", "Invalid_Option", 599, "Invalid option encountered."),
    -13: Wording("a callback returned NaN or infinity, or could not be evaluated", "Invalid_Number_Detected",
                 550, "Invalid number in NLP function or derivative detected."),
    -100: Wording("Ipopt failed internally", "Unrecoverable_Exception", 599,
                  "Ipopt failed.", "Unknown Error"),
    -101: Wording("Ipopt failed internally", "NonIpopt_Exception_Thrown", 599,
                  "Ipopt failed.", "Unknown Error"),
    -102: Wording("out of memory", "Insufficient_Memory", 553, "Not enough memory.", "Out of memory."),
    -199: Wording("Ipopt failed internally", "Internal_Error", 554, "Ipopt failed.", "Internal error."),
}  # fmt: skip
STATUS_BY_NAME = {wording.name: status for status, wording in WORDINGS.items()}


def wording(status: int) -> Wording:
    return WORDINGS.get(status, WORDINGS[Status.INTERNAL_ERROR])


def describe(status: int) -> str:
    return wording(status).description


def status_message(status: int) -> bytes:
    """cyipopt's own text in a program that has cyipopt to compare with. It is not worth that slow import."""
    text, theirs = describe(status), cyipopts_module().STATUS_MESSAGES if sys.modules.get("cyipopt") else {}
    return theirs.get(status, f"{text[0].upper()}{text[1:]}.".encode())
