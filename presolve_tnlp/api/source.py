"""Recognising what the user passed as a problem, and validating its bounds."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.arrays import Floats, as_vector
from ..model.errors import InputError
from ..model.facts import Facts
from ..model.problem import Callbacks, Names

BOUND_NAMES = ("lb", "ub", "cl", "cu")
_PYNUMERO_BOUNDS = {"lb": "x_lb", "ub": "x_ub", "cl": "g_lb", "cu": "g_ub"}

_BUILT_PROBLEM = """a built cyipopt.Problem hides its bounds and options. Either pass all four bounds again \
(None means unbounded) and add the options to the wrapper:
    nlp = wrap_with_presolve(problem, lb=lb, ub=ub, cl=cl, cu=cu)
or build it with our class instead of cyipopt's:
    from presolve_tnlp import Problem"""


@dataclass(frozen=True)
class Source:
    """A problem before its start is known. Without variable bounds, `n` has to wait for that."""

    callbacks: Callbacks
    n: int | None
    m: int
    bounds: dict[str, Floats | None]
    names: Names
    facts: Facts

    @classmethod
    def of(cls, problem: Any, n: Any, m: Any, given: dict[str, Any]) -> "Source":
        """`given` holds the bounds that the user passed as keywords, None included."""
        if is_built_problem(problem):
            n, m = _private(problem, "n"), _private(problem, "m")
            callbacks = Callbacks.fetch(lambda name: _private(problem, name))
        else:
            callbacks = Callbacks.fetch(lambda name: getattr(problem, name, None))
        raw = {name: given[name] if name in given else _own_bound(problem, name) for name in BOUND_NAMES}
        n = _size("n", n, raw["lb"], raw["ub"])
        m = _size("m", m, raw["cl"], raw["cu"])
        no_row_bounds = raw["cl"] is None and raw["cu"] is None
        if no_row_bounds and (m or (m is None and callbacks.constraints is not None)):
            raise InputError("the problem has constraints but neither cl nor cu; pass at least one (or m=0)")
        if n == 0:
            raise InputError("n is 0; the problem needs at least one variable")
        if not m:
            m, raw["cl"], raw["cu"] = 0, None, None
        names = Names(_names(problem, "variable_names", n), _names(problem, "constraint_names", m))
        return cls(callbacks, n, m, _checked_bounds(raw, n, m), names, _facts(callbacks))

    def with_bounds(self, given: dict[str, Any]) -> "Source":
        raw = self.bounds | given
        n = _size("n", self.n, raw["lb"], raw["ub"])
        return replace(self, n=n, bounds=_checked_bounds(raw, n, self.m))

    def bound_vectors(self, n: int) -> tuple[Floats, Floats, Floats, Floats]:
        sizes, absent = (n, n, self.m, self.m), (-np.inf, np.inf, -np.inf, np.inf)
        lb, ub, cl, cu = (
            np.full(size, filler) if (vector := self.bounds[name]) is None else vector
            for name, size, filler in zip(BOUND_NAMES, sizes, absent, strict=True)
        )
        return lb, ub, cl, cu


def is_built_problem(problem: Any) -> bool:
    """Told by its class's name, because importing cyipopt takes long."""
    homes = (kind.__module__ for kind in type(problem).__mro__ if kind.__name__ == "Problem")
    return any(home.endswith("ipopt_wrapper") for home in homes) and bool(_private(problem, "n"))


def is_pynumero_problem(problem: Any) -> bool:
    return all(callable(getattr(problem, method, None)) for method in _PYNUMERO_BOUNDS.values())


def _private(problem: Any, name: str) -> Any:
    """Old Cython versions leave the class prefix off."""
    return getattr(problem, f"_Problem__{name}", getattr(problem, f"__{name}", None))


def _facts(callbacks: Callbacks) -> Facts:
    """A model file's facts hold only while its rows are its own, and not a wrapper's variation."""
    owner = getattr(callbacks.constraints, "__self__", None)
    is_genuine = owner is not None and owner is getattr(callbacks.objective, "__self__", None)
    return (
        vars(owner).get("_presolve_facts", Facts()) if is_genuine and hasattr(owner, "__dict__") else Facts()
    )


def _own_bound(problem: Any, name: str) -> Any:
    if is_pynumero_problem(problem):
        return getattr(problem, _PYNUMERO_BOUNDS[name])()
    if is_built_problem(problem):
        raise InputError(_BUILT_PROBLEM)
    return getattr(problem, name, None)


def _size(name: str, stated: Any, *vectors: Any) -> int | None:
    if stated is None:
        return next((int(np.size(np.asarray(v, dtype=object))) for v in vectors if v is not None), None)
    try:
        size = operator.index(stated)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {stated!r}") from None
    if size < 0:
        raise InputError(f"{name} is {size}; it cannot be negative")
    return size


def _names(problem: Any, attribute: str, count: int | None) -> Sequence[str] | None:
    names = getattr(problem, attribute, None)
    if not isinstance(names, Sequence) or isinstance(names, str) or len(names) != count:
        return None
    # Another kind of sequence may work out each name only when asked.
    return list(names) if isinstance(names, list) else names


def _checked_bounds(raw: dict[str, Any], n: int | None, m: int) -> dict[str, Floats | None]:
    return _checked_pair(raw, "lb", "ub", n, "variable") | _checked_pair(raw, "cl", "cu", m, "constraint")


def _checked_pair(
    raw: dict[str, Any], low: str, high: str, size: int | None, per: str
) -> dict[str, Floats | None]:
    pair: dict[str, Floats | None] = {low: None, high: None}
    for name, wrong_infinity in ((low, np.inf), (high, -np.inf)):
        if raw[name] is not None:
            pair[name] = vector = as_vector(raw[name], name, size, f"{per}, in {low} and in {high}")
            if (bad := np.flatnonzero(np.isnan(vector) | (vector == wrong_infinity))).size:
                value = "NaN or None" if np.isnan(vector[bad[0]]) else vector[bad[0]]
                raise InputError(f"{name}[{bad[0]}] is {value}; write {-wrong_infinity} for an absent bound")
    lower, upper = pair[low], pair[high]
    if lower is not None and upper is not None and (crossed := np.flatnonzero(lower > upper)).size:
        k = crossed[0]
        raise InputError(
            f"the bounds of {per} {k} cross: {low}[{k}] = {lower[k]} is above {high}[{k}] = {upper[k]}; "
            "swap or correct them"
        )
    return pair
