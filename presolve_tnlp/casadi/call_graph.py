"""Which Functions a Function calls. CasADi 3.7's own search stops at a map or a solver."""

from collections.abc import Iterable
from typing import Any

# The classes of maps, and what `Function.map` calls each.
MAPS = {"Map": "serial", "OmpMap": "openmp", "ThreadMap": "thread"}


def called_by(function: Any) -> list[Any]:
    return function.find_functions(0) or list(map(function.get_function, function.get_function()))


def reached_from(*functions: Any) -> Iterable[Any]:
    """These and all that they call, at any depth, once each."""
    found, waiting = {}, list(functions)
    while waiting:
        if hash(function := waiting.pop()) not in found:
            found[hash(function)] = function
            waiting += called_by(function)
    return found.values()
