"""The one problem interface: a user's callbacks, validated and made safe to call."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..numerics import sparse
from ..numerics.clock import before_callback
from ..numerics.csr import Csr
from ._calls import Call, Visit
from .arrays import NO_INDICES, Floats, Indices, as_indices, as_vector
from .errors import InputError, MalformedResult, try_at
from .facts import Facts
from .some_rows import SomeRows

MAX_DENSE_HESSIAN = 2**16
_ONE_VALUE_PER = {
    "objective": "point",
    "gradient": "variable",
    "constraints": "entry of cl and cu",
    "jacobian": "entry of jacobianstructure() (without it, of the dense m x n matrix)",
    "hessian": "entry of hessianstructure() (without it, of the dense lower triangle)",
}


@dataclass(frozen=True)
class Callbacks:
    """cyipopt's callbacks, fetched once. None means absent."""

    objective: Any
    gradient: Any
    constraints: Any
    jacobian: Any
    jacobianstructure: Any
    hessian: Any
    hessianstructure: Any
    intermediate: Any

    @classmethod
    def fetch(cls, lookup: Callable[[str], Any]) -> "Callbacks":
        callbacks = cls(*(lookup(field.name) for field in fields(cls)))
        callbacks.require(("objective", "gradient"), "every problem needs")
        return callbacks

    def require(self, names: tuple[str, str], who: str) -> None:
        for name in names:
            if not callable(getattr(self, name)):
                raise InputError(
                    f"the problem has no {name}() callback; {who} {names[0]}(x) and {names[1]}(x)"
                )


@dataclass(frozen=True)
class Names:
    """Names for messages. Without them, indices serve."""

    variables: Sequence[str] | None = None
    rows: Sequence[str] | None = None

    def variable(self, index: int) -> str:
        return f"x[{index}]" if self.variables is None else _printable(str(self.variables[index]))

    def row(self, index: int) -> str:
        return f"g[{index}]" if self.rows is None else _printable(str(self.rows[index]))


def _printable(name: str) -> str:
    """A name is text, never a line break or a terminal command."""
    return name if name.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)


def index_of(item: int | str, names: Sequence[str] | None, count: int) -> int:
    """The index for a name, an index, or the `x[3]` and `g[3]` that stand in for missing names."""
    if isinstance(item, str) and names is not None and item in names:
        return names.index(item)
    number = re.fullmatch(r"(\d+)" if names else r"(?:[xg]\[)?(\d+)\]?", str(item))
    if number is None or int(number[1]) >= count:
        close = difflib.get_close_matches(str(item), names or [], n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"indices run from 0 to {count - 1}"
        raise InputError(f"the model has no {item!r}; {hint}")
    return int(number[1])


class Model:
    """A cyipopt problem object that copies its arguments and results and checks their lengths."""

    def __init__(
        self, callbacks: Callbacks, lb: Floats, ub: Floats, cl: Floats, cu: Floats, names: Names, facts: Facts
    ) -> None:
        self.callbacks = callbacks
        self.lb, self.ub, self.cl, self.cu = lb, ub, cl, cu
        self.n, self.m = lb.size, cl.size
        self.names, self.facts = names, facts
        self.has_hessian = callbacks.hessian is not None
        if self.m:
            callbacks.require(("constraints", "jacobian"), "one with constraint bounds needs")
        self._jacobian_triplets = _narrowed(*self._read_jacobian_structure())
        self._hessian_triplets = _narrowed(*self._read_hessian_structure())
        self._bind_callbacks()

    def _bind_callbacks(self) -> None:
        self.visit = Visit()

        def call(name: str, size: int, *earlier: Call) -> Call:
            function = (
                getattr(self.callbacks, name) if self.m or name in ("gradient", "hessian") else _nothing
            )
            convert = partial(_as_result, name, size)
            return Call(name, function, size, convert, before_callback, self.visit, earlier)

        objective = self.callbacks.objective
        self.objective = Call("objective", objective, None, _as_objective, before_callback, self.visit, ())
        self.constraints = call("constraints", self.m)
        values = self.objective, self.constraints
        self.gradient = call("gradient", self.n, *values)
        self.jacobian = call("jacobian", self._jacobian_triplets[0].size, *values)
        self.hessian = call("hessian", self._hessian_triplets[0].size, *values, self.gradient, self.jacobian)

    @contextmanager
    def remembering(self, remembers: bool) -> Iterator[None]:
        """While the user's functions cannot change, none is called twice in a row at one point."""
        self.visit.remembers = remembers
        try:
            yield
        finally:
            self.visit.remembers = False
            self.visit.forget()

    def try_values(self, x: Floats) -> None:
        """Before derivatives that Ipopt takes whether or not the values exist."""
        if not self.facts.has_pure_derivatives:
            try_at(self.objective, x)
            try_at(self.constraints, x)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return _widened(*self._jacobian_triplets)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return _widened(*self._hessian_triplets)

    @property
    def entry_rows(self) -> Indices:
        """Row of each Jacobian entry. Entries are sorted by row and column, duplicates merged."""
        return self._entries[0].astype(np.intp)

    @property
    def entry_columns(self) -> Indices:
        return self._entries[1].astype(np.intp)

    def jacobian_entries(self, x: Floats) -> Floats:
        return self.merge_duplicates(self.jacobian(x))

    def some_rows(self, rows: Indices) -> SomeRows:
        """Callbacks can only evaluate all rows."""
        if self.facts.some_rows:
            return self.facts.some_rows(rows)
        return SomeRows.among_all(rows, self._numbered_entries, self.constraints, self.jacobian_entries)

    @cached_property
    def _numbered_entries(self) -> Csr:
        positions = np.arange(self.entry_rows.size, dtype=float)
        return sparse.from_sorted(self.entry_rows, self.entry_columns, positions, (self.m, self.n))

    def merge_duplicates(self, values: Floats) -> Floats:
        """Values on the user's triplets as values on the entries."""
        rows, _, slots = self._entries
        return values if slots is None else np.bincount(slots, values, rows.size).astype(float, copy=False)

    def with_bounds(self, lb: Floats, ub: Floats, cl: Floats, cu: Floats, facts: Facts) -> "Model":
        """The same structure, which is read and sorted only once."""
        twin = object.__new__(Model)
        vars(twin).update(vars(self))
        twin.lb, twin.ub, twin.cl, twin.cu, twin.facts = lb, ub, cl, cu, facts
        twin._entries, twin._extended_pattern = self._entries, self._extended_pattern
        twin._bind_callbacks()
        return twin

    def has_structure_of(self, other: "Model | None") -> bool:
        if other is None or (self.n, self.m, self.has_hessian) != (other.n, other.m, other.has_hessian):
            return False
        ours, theirs = (model._jacobian_triplets + model._hessian_triplets for model in (self, other))
        return all(map(np.array_equal, ours, theirs))

    def extended_jacobian(self, entries: Floats) -> Csr:
        """The Jacobian of (g(x), x): row m + j stands for the bounds of variable j."""
        indices, indptr, ones = self._extended_pattern
        return Csr(np.concatenate([entries, ones]), indices, indptr, (self.m + self.n, self.n))

    @cached_property
    def _extended_pattern(self) -> tuple[Indices, Indices, Floats]:
        counts = np.concatenate([[0], np.bincount(self.entry_rows, minlength=self.m), np.ones(self.n, int)])
        indices = np.concatenate([self.entry_columns, np.arange(self.n)])
        return indices, np.cumsum(counts), np.ones(self.n)

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Indices | None]:
        rows, columns = self._jacobian_triplets
        keys = rows.astype(np.intp) * self.n + columns
        if np.all(keys[1:] > keys[:-1]):
            return rows, columns, None
        unique, slots = sparse.distinct(keys)
        return *_narrowed(*np.divmod(unique, self.n)), slots.astype(np.intc)

    def _read_jacobian_structure(self) -> tuple[Indices, Indices]:
        if self.callbacks.jacobianstructure is None:
            return np.repeat(np.arange(self.m), self.n), np.tile(np.arange(self.n), self.m)
        return _read_triplets(self.callbacks.jacobianstructure(), "jacobianstructure()", self.m, self.n)

    def _read_hessian_structure(self) -> tuple[Indices, Indices]:
        if not self.has_hessian:
            return NO_INDICES, NO_INDICES
        if self.callbacks.hessianstructure is None:
            if self.n > MAX_DENSE_HESSIAN:
                raise InputError(
                    f"{self.n} variables are too many for a dense Hessian; add hessianstructure()"
                )
            return np.tril_indices(self.n)
        rows, columns = _read_triplets(
            self.callbacks.hessianstructure(), "hessianstructure()", self.n, self.n
        )
        upper = np.flatnonzero(rows < columns)
        if upper.size:
            k = upper[0]
            raise InputError(
                f"hessianstructure(): entry {k} at ({rows[k]}, {columns[k]}) is in the upper triangle; "
                "Ipopt needs the lower triangle (row >= column), so swap rows and columns"
            )
        return rows, columns


def _narrowed(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """They are kept in Ipopt's 32 bits to spare memory, and handed out in 64 so that products fit."""
    return rows.astype(np.intc), columns.astype(np.intc)


def _widened(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return rows.astype(np.intp), columns.astype(np.intp)


def _as_result(name: str, size: int, values: Any) -> Floats:
    try:
        arguments = "..." if name == "hessian" else "x"
        return as_vector(values, f"the result of {name}({arguments})", size, _ONE_VALUE_PER[name])
    except InputError as error:
        raise MalformedResult(str(error)) from None


def _as_objective(value: Any) -> float:
    if value is None:
        raise MalformedResult("objective(x) returned None; return the objective's value")
    return float(_as_result("objective", 1, value)[0])


def _nothing(_x: Floats) -> Floats:
    return np.zeros(0)


def symmetric_matrix(lower: tuple[Indices, Indices], values: Floats, n: int) -> Csr:
    """The whole matrix from the triplets of its lower triangle."""
    triangle = Csr.from_triplets(np.where(lower[0] == lower[1], 0.5, 1.0) * values, *lower, (n, n))
    return triangle + triangle.T


def _read_triplets(structure: Any, name: str, height: int, width: int) -> tuple[Indices, Indices]:
    try:
        raw_rows, raw_columns = structure[0], structure[1]
    except (TypeError, IndexError):
        raise InputError(f"{name} must return two arrays: (rows, columns)") from None
    rows = as_indices(raw_rows, f"{name} rows", height)
    columns = as_indices(raw_columns, f"{name} columns", width)
    if rows.size != columns.size:
        raise InputError(f"{name} has {rows.size} rows but {columns.size} columns; their lengths must match")
    return rows, columns
