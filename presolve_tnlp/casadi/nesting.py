"""Our solver nested in a user's Function: it must outlive its handle, and pass for CasADi's own solver.

CasADi tells a solver by its C++ class, and cannot write out a Python callback. So once a solver of ours is
nested, the few methods of CasADi that depend on either are wrapped. Other functions answer as before.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi

from ..ipopt.library import casadi_folder
from .call_graph import MAPS, called_by, reached_from
from .expansion import rebuilt

if TYPE_CHECKING:
    from .solver import NumericSolver

_OLDEST_GENERATION = 2


class _Nested(NamedTuple):
    """CasADi does not keep a Python callback alive. `callers` refer weakly to the Functions around it."""

    callers: dict[int, Any]
    callback: Any
    solver: NumericSolver


# By the hash of the callback.
_NESTED: dict[int, _Nested] = {}


def note_nested(caller: Any, callback: Any, solver: NumericSolver) -> None:
    if hash(callback) not in _NESTED:
        _extend_casadi()
        _forget_the_dropped()
    weak = {hash(caller): casadi.WeakRef(caller)}
    _NESTED.setdefault(hash(callback), _Nested(weak, callback, solver)).callers.update(weak)


def _forget_the_dropped() -> None:
    for key, nested in _NESTED.copy().items():
        if not any(caller.alive() for caller in list(nested.callers.values())):
            _NESTED.pop(key, None)


def _on_collection(phase: str, details: dict[str, int]) -> None:
    if phase == "start" and details["generation"] == _OLDEST_GENERATION:
        _forget_the_dropped()


@cache
def _extend_casadi() -> None:
    gc.callbacks.append(_on_collection)
    casadi.Function.stats = _with_solvers_stats(casadi.Function.stats)
    for name in ("generate", "save", "serialize"):
        setattr(casadi.Function, name, _without_presolve(getattr(casadi.Function, name)))
    casadi.CodeGenerator.add = _without_presolve(casadi.CodeGenerator.add)
    # Only CasADi's own wheels are known to take Python's lock in their threads. conda-forge's build crashes.
    if not any(casadi_folder().glob("libcasadi.*")):
        for name in ("map", "mapsum"):
            setattr(casadi.Function, name, _threads_without_presolve(getattr(casadi.Function, name)))


def _threads_without_presolve(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def mapping(*arguments: Any) -> Any:
        has_threads = any(isinstance(part, str) and part in ("thread", "openmp") for part in arguments)
        return (_without_presolve(method) if has_threads else method)(*arguments)

    return mapping


def _with_solvers_stats(casadis_stats: Callable[..., Any]) -> Callable[..., Any]:
    """A Function around exactly one solver has that solver's `stats()`."""

    @wraps(casadis_stats)
    def stats(function: Any, *memory: int) -> dict[str, Any]:
        own = casadis_stats(function, *memory)
        if "return_status" in own or not function.is_a("MXFunction"):
            return own
        called = (callback for caller in function.find_functions(0) for callback in caller.find_functions(0))
        found = list(filter(None, map(_NESTED.get, map(hash, called))))
        return found[0].solver.stats() if len(found) == 1 else own

    return stats


def _without_presolve(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def on_the_plain(*arguments: Any) -> Any:
        # What cannot be rebuilt is left for CasADi to complain about.
        with suppress(RuntimeError, AttributeError):
            arguments = tuple(_plain(part) if type(part) is casadi.Function else part for part in arguments)
        return method(*arguments)

    return on_the_plain


def _plain(function: Any) -> Any:
    """The same function, with CasADi's solvers in place of ours."""
    if nested := _NESTED.get(hash(function)):
        return nested.solver.form.plain
    if not any(hash(inner) in _NESTED for inner in reached_from(function)):
        return function
    if parallelisation := MAPS.get(function.class_name()):
        return _plain(function.get_function("f")).map(function.info()["n"], parallelisation)
    if not function.is_a("MXFunction"):
        return function
    plain = {hash(inner): _plain(inner) for inner in called_by(function)}
    calls = (k for k in range(function.n_instructions()) if function.instruction_id(k) == casadi.OP_CALL)
    return rebuilt(function, {k: plain[hash(function.instruction_MX(k).which_function())] for k in calls})
