"""Programs from a whole tape, and programs as parts of CasADi's graphs."""

import threading
from functools import cache
from typing import Any

import casadi
import numpy as np

from . import _lanes
from ._lanes import Program, Stage
from .tape import Tape

_DECLARING = threading.Lock()


def scalar_stage(tape: Tape, memory_size: int, first_target: int = 0) -> Stage:
    """One element, whose inputs are the places in memory."""
    places, count = np.arange(memory_size, dtype=np.intc), tape.roots.size
    targets = first_target + np.arange(count)
    return Stage(
        tape.nodes, tape.constants, places, tape.roots, np.zeros(count, int), np.ones(1, int), targets
    )


def as_expression(program: Program, *inputs: Any) -> Any:
    """Its output for these dense MX columns. That holds the program's address, but not the program."""
    with _DECLARING:
        address, function = program.declare(), casadi.external("lanes", _library())
    unused = [casadi.MX(0, 1)] * (function.n_in() - 1 - len(inputs))
    return function.call([casadi.MX(address), *inputs, *unused])[0]


@cache
def _library() -> Any:
    return casadi.Importer(_lanes.__file__, "dll")
