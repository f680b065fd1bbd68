"""Turning MX into SX where that makes a solve cheaper, judged by counting nodes.

An MX node costs several times as much to differentiate and to evaluate as a scalar operation. So a graph
of small nodes is expanded. One of long vectors, or of many calls to one function, is not; but the
functions that it calls may be.
"""

import math
from typing import Any, NamedTuple

import casadi

from ..shapes.tables import is_table
from ..shapes.tape import each_instruction
from .call_graph import MAPS

# Differentiating and evaluating an MX node costs about as much as this many scalar operations.
NODE_COST = 8
# To find its shapes, a graph may grow to this many operations for each node that CasADi would run. Longer
# vectors run fast as they are. And each operation takes about 200 bytes for a while.
LONGEST_STEP, MOST_OPERATIONS = 64, 5_000_000


def _codes(names: str) -> set[int]:
    return {getattr(casadi, f"OP_{name}") for name in names.split() if hasattr(casadi, f"OP_{name}")}


_MOVES = _codes(
    "INPUT OUTPUT CONST TRANSPOSE HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT RESHAPE GETNONZEROS "
    "SETNONZEROS PROJECT HORZREPMAT SPARSITY_CAST"
)
_ELEMENTWISE = _codes(
    "ASSIGN ADD SUB MUL DIV NEG EXP LOG POW CONSTPOW SQRT SQ TWICE SIN COS TAN ASIN ACOS ATAN LT LE EQ NE "
    "NOT AND OR FLOOR CEIL FMOD REMAINDER FABS SIGN COPYSIGN IF_ELSE_ZERO ERF FMIN FMAX INV SINH COSH TANH "
    "ASINH ACOSH ATANH ATAN2 ERFINV LOG1P EXPM1 HYPOT KRON"
)
_REDUCTIONS = _codes("DOT NORM1 NORM2 NORMINF NORMF MMIN MMAX HORZREPSUM ADDNONZEROS BILIN LOGSUMEXP")


class Count(NamedTuple):
    """Of one evaluation. `operations` are those after expansion, and infinite if that would lose or hide
    anything. `steps` are the nodes that CasADi runs without it."""

    operations: float
    steps: float = 1
    has_tables: bool = False

    def times(self, repeats: int) -> "Count":
        return Count(repeats * self.operations, repeats * self.steps, self.has_tables)


class Expander:
    """It remembers what it has counted and expanded."""

    def __init__(self) -> None:
        self._counts: dict[int, Count] = {}
        self._calls: dict[int, list[int]] = {}
        self._cheapest: dict[int, Any] = {}
        self._expanded: dict[int, Any] = {}

    def cheaper_form(self, oracle: Any) -> Any:
        """For CasADi to differentiate: a function with the same values, or `oracle` itself."""
        try:
            return self._cheapest_of(oracle)
        except (RuntimeError, AttributeError):
            # Some nodes cannot be expanded, and CasADi 3.7 cannot rebuild all of them.
            return oracle

    def obstacle(self, oracle: Any) -> str | None:
        """Why it should not be expanded in search of its shapes."""
        count = self.count(oracle)
        if count.operations == math.inf:
            return "parts of it cannot be expanded"
        if count.operations > min(LONGEST_STEP * count.steps, MOST_OPERATIONS):
            return "its vectors and matrices are too large to expand"
        return None

    def expanded(self, function: Any) -> Any:
        """None if CasADi cannot."""
        if (key := hash(function)) not in self._expanded:
            try:
                self._expanded[key] = function if function.is_a("SXFunction") else function.expand()
            except RuntimeError:
                self._expanded[key] = None
        return self._expanded[key]

    def count(self, function: Any) -> Count:
        if (key := hash(function)) not in self._counts:
            self._counts[key] = self._count(function) if _is_transparent(function) else Count(math.inf)
        return self._counts[key]

    def _cheapest_of(self, function: Any) -> Any:
        if (key := hash(function)) not in self._cheapest:
            self._cheapest[key] = self._choose(function) if _is_transparent(function) else function
        return self._cheapest[key]

    def _choose(self, function: Any) -> Any:
        if manner := MAPS.get(function.class_name()):
            inner = function.get_function("f")
            better = self._cheapest_of(inner)
            return function if hash(better) == hash(inner) else better.map(function.info()["n"], manner)
        if not function.is_a("MXFunction"):
            return function
        count = self.count(function)
        is_small = not count.has_tables and count.operations <= NODE_COST * _nodes(function)
        return (is_small and self.expanded(function)) or self._with_cheapest_calls(function)

    def _count(self, function: Any) -> Count:
        kind = function.class_name()
        if kind == "MXFunction":
            return self._count_nodes(function)
        if kind == "SXFunction":
            size, called = function.n_instructions(), function.find_functions(0)
            return Count(size if all(map(is_table, called)) else math.inf, size, bool(called))
        if kind in (*MAPS, "MapSum") and function.has_function("f"):
            inner = function.get_function("f")
            return self.count(inner).times(_repeats(function, inner))
        return Count(function.nnz_out(), 1, True) if is_table(function) else Count(math.inf)

    def _count_nodes(self, function: Any) -> Count:
        total, steps, has_tables = 0.0, function.n_instructions(), False
        calls = self._calls.setdefault(hash(function), [])
        for k, code in enumerate(each_instruction(function, "id")):
            if code in _MOVES:
                continue
            node = function.instruction_MX(k)
            if code in _ELEMENTWISE:
                total += node.nnz()
            elif code in _REDUCTIONS:
                total += 2 * node.dep(node.n_dep() - 1 if code == casadi.OP_ADDNONZEROS else 0).nnz()
            elif code == casadi.OP_MTIMES:
                left, right = node.dep(1), node.dep(2)
                total += 2 * left.nnz() * right.nnz() / max(1, right.size1())
            elif code == casadi.OP_CALL:
                calls.append(k)
                called = self.count(node.which_function())
                total, steps = total + called.operations, steps + called.steps
                has_tables |= called.has_tables
            else:
                total = math.inf
        return Count(total, steps, has_tables)

    def _with_cheapest_calls(self, function: Any) -> Any:
        called = {k: function.instruction_MX(k).which_function() for k in self._calls[hash(function)]}
        better = {k: new for k, old in called.items() if hash(new := self._cheapest_of(old)) != hash(old)}
        return rebuilt(function, better) if better else function


def _nodes(function: Any) -> int:
    """Those that differentiation visits, each called function counting once."""
    called = {hash(inner): inner for inner in function.find_functions(-1)}
    return function.n_instructions() + sum(
        inner.n_instructions() for inner in called.values() if inner.is_a("MXFunction")
    )


def rebuilt(function: Any, replacements: dict[int, Any]) -> Any:
    """`function` with other functions in the calls at these instructions."""
    inputs = function.mx_in()
    pieces = [symbol.primitives() for symbol in inputs]
    results: list[dict[int, Any]] = [{} for _ in range(function.n_out())]
    work: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        code, node = function.instruction_id(k), function.instruction_MX(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == casadi.OP_INPUT:
            place = node.info()
            values = [pieces[place["ind"]][place["segment"]]]
        elif code == casadi.OP_OUTPUT:
            place, values, targets = node.info(), [], []
            results[place["ind"]][place["segment"]] = work[sources[0]]
        else:
            operands = [work[slot] if slot >= 0 else node.dep(i) for i, slot in enumerate(sources)]
            values = (
                replacements[k].call(operands, False, True) if k in replacements else node.eval_mx(operands)
            )
        work.update(zip(targets, values, strict=True))
    outputs = [
        casadi.sparsity_cast(
            casadi.vertcat(*(casadi.vec(parts[segment]) for segment in sorted(parts))),
            function.sparsity_out(k),
        )
        if function.nnz_out(k)
        else casadi.MX(function.sparsity_out(k))
        for k, parts in enumerate(results)
    ]
    options = {"default_in": list(map(function.default_in, range(len(inputs))))}
    options |= {"is_diff_in": function.is_diff_in(), "is_diff_out": function.is_diff_out()}
    return casadi.Function(function.name(), inputs, outputs, function.name_in(), function.name_out(), options)


def _is_transparent(function: Any) -> bool:
    return all(function.is_diff_in()) and all(function.is_diff_out()) and not _has_own_derivatives(function)


def _has_own_derivatives(function: Any) -> bool:
    """Such as a `custom_jacobian`. They lie in its cache, among CasADi's own, which a restored copy lacks."""
    try:
        return bool(function.cache() and casadi.Function.deserialize(function.serialize()).cache())
    except RuntimeError:
        return True


def _repeats(mapped: Any, inner: Any) -> int:
    """An input or output that is shared or summed keeps its size, and the others grow."""
    outer, each = (
        [*map(function.numel_in, range(function.n_in())), *map(function.numel_out, range(function.n_out()))]
        for function in (mapped, inner)
    )
    return max(whole // max(part, 1) for whole, part in zip(outer, each, strict=True))
