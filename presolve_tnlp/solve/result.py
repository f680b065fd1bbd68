"""How a run ended, in the user's space."""

from dataclasses import dataclass, replace

import numpy as np

from ..ipopt.run import Outcome
from ..ipopt.status import Status
from ..model.kkt import UNMEASURABLE, KktError
from ..model.point import Point
from ..model.task import Task

FAILED_CHECK = Status.STEP_ERROR


@dataclass(frozen=True)
class Result:
    """`problem` says why this is no answer yet, if it is not."""

    outcome: Outcome
    error: KktError
    problem: str | None = None

    @classmethod
    def unevaluated(cls, task: Task, status: int, problem: str | None = None) -> "Result":
        """Like Ipopt when it cannot begin: the user's start, and zeros."""
        m = task.model.m
        return cls(Outcome(int(status), Point.primal(task.x0, m), 0.0, np.zeros(m)), UNMEASURABLE, problem)

    @property
    def status(self) -> int:
        return self.outcome.status

    def with_status(self, status: int) -> "Result":
        return replace(self, outcome=replace(self.outcome, status=int(status)))
