"""Our solver inside other people's Functions: it must outlive its Python handle, and lend its statistics."""

import threading
from functools import cache, wraps
from typing import Any

import casadi

from .solver import Solver

# CasADi does not keep a Python callback alive. Each stays here until its Function has gone
# from CasADi too, which may be long after Python dropped it.
_ALIVE: dict[int, tuple[Any, Any, Solver]] = {}
_TIDYING = threading.RLock()


def keep_alive(function: Any, callback: Any, solver: Solver) -> None:
    with _TIDYING:
        for key in [key for key, entry in _ALIVE.items() if not entry[0].alive()]:
            del _ALIVE[key]
        _ALIVE[hash(function)] = casadi.WeakRef(function), callback, solver


@cache
def lend_stats() -> None:
    """A Function around exactly one solver has that solver's `stats()`.

    CasADi tells a solver by its C++ class, which nothing written in Python can have. So once a solver of
    ours is part of a graph, `Function.stats` looks for it too. Other functions answer as before.
    """
    casadis_stats = casadi.Function.stats

    @wraps(casadis_stats)
    def stats(function: Any, *memory: int) -> dict[str, Any]:
        own = casadis_stats(function, *memory)
        if "return_status" in own or not function.is_a("MXFunction"):
            return own
        entries = (_ALIVE.get(hash(inner)) for inner in function.find_functions(0))
        solvers = [entry[2] for entry in entries if entry and entry[0].alive()]
        return solvers[0].stats() if len(solvers) == 1 else own

    casadi.Function.stats = stats
