"""Turning MX into SX where that makes a solve cheaper, judged by counting nodes.

An MX node costs several times as much to differentiate and to evaluate as a scalar operation. So a graph
of small nodes is expanded. One of long vectors, or of many calls to one function, is not; but the
functions that it calls may be.
"""

import math
from typing import Any

import casadi

from .buffers import operation_codes

# Differentiating and evaluating an MX node costs about as much as this many scalar operations.
NODE_COST = 8


def _codes(names: str) -> set[int]:
    return {getattr(casadi, f"OP_{name}") for name in names.split() if hasattr(casadi, f"OP_{name}")}


_MOVES = _codes(
    "INPUT OUTPUT CONST TRANSPOSE HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT RESHAPE GETNONZEROS "
    "SETNONZEROS PROJECT HORZREPMAT SPARSITY_CAST"
)
_ELEMENTWISE = _codes(
    "ASSIGN ADD SUB MUL DIV NEG EXP LOG POW CONSTPOW SQRT SQ TWICE SIN COS TAN ASIN ACOS ATAN LT LE EQ NE "
    "NOT AND OR FLOOR CEIL FMOD REMAINDER FABS SIGN COPYSIGN IF_ELSE_ZERO ERF FMIN FMAX INV SINH COSH TANH "
    "ASINH ACOSH ATANH ATAN2 ERFINV LOG1P EXPM1 HYPOT"
)
_REDUCTIONS = _codes("DOT NORM1 NORM2 NORMINF NORMF MMIN MMAX HORZREPSUM ADDNONZEROS BILIN LOGSUMEXP")


def cheaper_form(oracle: Any) -> Any:
    """A function with the same values and derivatives, or `oracle` itself."""
    try:
        return _Expander().cheapest(oracle)
    except (RuntimeError, AttributeError):
        # Some nodes cannot be expanded, and CasADi 3.7 cannot rebuild all of them.
        return oracle


class _Expander:
    def __init__(self) -> None:
        self._sizes: dict[int, float] = {}
        self._calls: dict[int, list[int]] = {}
        self._cheapest: dict[int, Any] = {}

    def cheapest(self, function: Any) -> Any:
        key = hash(function)
        if key not in self._cheapest:
            self._cheapest[key] = self._choose(function) if _is_transparent(function) else function
        return self._cheapest[key]

    def _choose(self, function: Any) -> Any:
        if function.class_name() == "Map":
            inner = function.get_function("f")
            better = self.cheapest(inner)
            return function if hash(better) == hash(inner) else better.map(_repeats(function))
        if not function.is_a("MXFunction"):
            return function
        if self._size(function) <= NODE_COST * self._nodes(function):
            return function.expand()
        return self._with_cheapest_calls(function)

    def _nodes(self, function: Any) -> int:
        """Those that differentiation visits, each called function counting once."""
        called = {hash(inner): inner for inner in function.find_functions(-1)}
        return function.n_instructions() + sum(
            inner.n_instructions() for inner in called.values() if inner.is_a("MXFunction")
        )

    def _size(self, function: Any) -> float:
        """The scalar operations after expansion; infinite if that would lose or hide anything."""
        key = hash(function)
        if key not in self._sizes:
            self._sizes[key] = self._count(function) if _is_transparent(function) else math.inf
        return self._sizes[key]

    def _count(self, function: Any) -> float:
        if function.is_a("SXFunction"):
            return math.inf if function.find_functions(0) else function.n_instructions()
        if function.class_name() == "Map":
            return _repeats(function) * self._size(function.get_function("f"))
        if not function.is_a("MXFunction"):
            return math.inf
        total, calls = 0.0, self._calls.setdefault(hash(function), [])
        for k, code in enumerate(operation_codes(function)):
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
                total += self._size(node.which_function())
            else:
                total = math.inf
        return total

    def _with_cheapest_calls(self, function: Any) -> Any:
        called = {k: function.instruction_MX(k).which_function() for k in self._calls[hash(function)]}
        better = {k: new for k, old in called.items() if hash(new := self.cheapest(old)) != hash(old)}
        return rebuilt(function, better) if better else function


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


def _repeats(mapped: Any) -> int:
    return mapped.info()["n"]
