"""Programs from a whole tape, and programs as parts of CasADi's graphs."""

import threading
from functools import cache
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Indices
from . import _lanes
from ._lanes import Evaluation, LaneProgram
from .tape import Tape

_DECLARING = threading.Lock()


def scalar_evaluation(tape: Tape, memory_size: int, targets: Indices | None = None) -> Evaluation:
    """One element, whose inputs are the places in memory. By default the roots come in their order."""
    places, count = np.arange(memory_size, dtype=np.intc), tape.roots.size
    shapes, targets = np.zeros(count, dtype=int), np.arange(count) if targets is None else targets
    return Evaluation(tape.nodes, tape.constants, places, tape.roots, shapes, np.ones(1, dtype=int), targets)


def as_expression(program: LaneProgram, *inputs: Any) -> Any:
    """Its output for these dense MX columns. That holds the program's address, but not the program."""
    with _DECLARING:
        address, function = program.declare(), casadi.external("lanes", _library())
    unused = [casadi.MX(0, 1)] * (function.n_in() - 1 - len(inputs))
    return function.call([casadi.MX(address), *inputs, *unused])[0]


@cache
def _library() -> Any:
    return casadi.Importer(_lanes.__file__, "dll")
