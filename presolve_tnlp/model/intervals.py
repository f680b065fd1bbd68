"""Outward-rounded interval propagation through an expression graph.

Intervals are arrays indexed [side, node]. An operator without a rule says nothing about its
result or its operands, which is always safe. Nothing is deduced from an operator's domain.
"""

from collections.abc import Callable

import numpy as np

from ..numerics.activity import Activity
from ..numerics.sparse import Array
from .arrays import EPSILON, Floats, Mask
from .expressions import Expressions, Operations
from .limits import OUTWARD

_EVERYTHING = OUTWARD * np.inf
_INCREASING: dict[str, Callable[[Array], Array]] = {
    "exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt, "tanh": np.tanh, "sinh": np.sinh,
    "atan": np.arctan, "asinh": np.arcsinh, "floor": np.floor, "ceil": np.ceil,
}  # fmt: skip
_INVERSES: dict[str, Callable[[Array], Array]] = {"exp": np.log, "sinh": np.arcsinh}
# The operand that must stay inside a domain.
_GUARDED = {
    "rdivide": 1, "fmod": 1, "sqrt": 0, "log1p": 0,
    "log": 0, "log10": 0, "asin": 0, "acos": 0,
    "acosh": 0, "atanh": 0, "tan": 0,
}  # fmt: skip


def propagate(expressions: Expressions, box: Floats, limits: Floats, passes: int) -> Floats:
    """Bounds on the variables that hold wherever they lie in `box` and the outputs within `limits`."""
    n, linear = box.shape[1], expressions.linear
    nodes = np.repeat(_EVERYTHING, expressions.size, axis=1)
    nodes[:, :n], nodes[:, n : n + expressions.constants.size] = box, expressions.constants
    for _ in range(passes):
        before = np.isinf(nodes[:, :n]).sum()
        for batch in expressions.operations:
            result = _rounded(_forward(batch.operator, *(nodes[:, operand] for operand in batch.operands)))
            span = nodes[:, batch.start : batch.stop]
            span[:] = np.maximum(span[0], result[0]), np.minimum(span[1], result[1])
        activity = Activity(linear, nodes[:, :n])
        bounds, error = activity.implied_bounds(_rounded(limits - nodes[::-1, expressions.roots]))
        _intersect(nodes, linear.indices, bounds + OUTWARD * error)
        slack = OUTWARD * 4 * EPSILON * activity.size[::-1]
        _intersect(nodes, expressions.roots, limits - activity.range[::-1] + slack)
        for batch in reversed(expressions.operations):
            operands = [nodes[:, operand] for operand in batch.operands]
            results = _backward(batch.operator, nodes[:, batch.start : batch.stop], *operands)
            for operand, result in zip(batch.operands, results, strict=False):
                _intersect(nodes, operand, result)
        if np.isinf(nodes[:, :n]).sum() == before:
            break
    return nodes[:, :n]


def guarding_variables(expressions: Expressions) -> Mask:
    """The variables that feed a logarithm, a root or a divisor, and whose bounds may protect it."""
    feeds = np.zeros(expressions.size, dtype=bool)
    for batch in expressions.operations:
        if batch.operator in _GUARDED:
            feeds[batch.operands[_GUARDED[batch.operator]]] = True
        elif batch.operator == "power":
            feeds[batch.operands[0][~_has_natural_exponent(expressions, batch)]] = True
    return expressions.upstream(feeds)[: expressions.linear.shape[1]]


def _has_natural_exponent(expressions: Expressions, batch: Operations) -> Mask:
    position = batch.operands[1] - expressions.linear.shape[1]
    is_constant = (position >= 0) & (position < expressions.constants.size)
    exponent = expressions.constants[np.where(is_constant, position, 0)]
    return is_constant & (exponent >= 0) & (exponent == np.floor(exponent))


def _rounded(interval: Floats) -> Floats:
    """Wider by a few units in the last place, which also covers inexact library functions."""
    widened = interval + OUTWARD * (4 * EPSILON * np.abs(interval) + 1e-300)
    return np.where(np.isnan(widened), _EVERYTHING, widened)


def _intersect(nodes: Floats, indices: Array, interval: Floats) -> None:
    lower, upper = _rounded(interval)
    np.maximum.at(nodes[0], indices, lower)
    np.minimum.at(nodes[1], indices, upper)


def _forward(operator: str, a: Floats, b: Floats = _EVERYTHING) -> Floats:
    if operator in _INCREASING:
        return _INCREASING[operator](a)
    match operator:
        case "plus":
            return a + b
        case "minus":
            return a - b[::-1]
        case "neg":
            return -a[::-1]
        case "times":
            return _times(a, b)
        case "rdivide":
            return _divide(a, b)
        case "fabs":
            return _magnitude(a)
        case "power":
            return _power(a, b)
        case "sin":
            return _cosine(_rounded(a - np.pi / 2) + OUTWARD * 4 * EPSILON)
        case "cos":
            return _cosine(a)
        case "fmin":
            return np.minimum(a, b)
        case "fmax":
            return np.maximum(a, b)
    return np.broadcast_to(_EVERYTHING, a.shape)


def _backward(operator: str, result: Floats, a: Floats, b: Floats = _EVERYTHING) -> list[Floats]:
    if operator in _INVERSES:
        return [_INVERSES[operator](result)]
    match operator:
        case "plus":
            return [result - b[::-1], result - a[::-1]]
        case "minus":
            return [result + b, a - result[::-1]]
        case "neg":
            return [-result[::-1]]
        case "times":
            return [_divide(result, b), _divide(result, a)]
        case "rdivide":
            return [_times(result, b)]
        case "fabs":
            return [OUTWARD * result[1]]
        case "log":
            return [np.where(np.isinf(result), result, np.exp(result))]
        case "sqrt":
            return [np.array([np.where(result[0] > 0, result[0] ** 2, -np.inf), result[1] ** 2])]
        case "power":
            is_even = (b[0] == b[1]) & (b[0] > 0) & (b[0] % 2 == 0)
            return [OUTWARD * np.where(is_even, result[1] ** (1 / b[0]) * (1 + 1e-13), np.inf)]
    return []


def _times(a: Floats, b: Floats) -> Floats:
    # An exact zero times an unbounded end is zero.
    products = np.nan_to_num((a[:, None] * b).reshape(4, -1), nan=0.0, posinf=np.inf, neginf=-np.inf)
    return np.array([products.min(axis=0), products.max(axis=0)])


def _divide(a: Floats, b: Floats) -> Floats:
    return np.where((b[0] > 0) | (b[1] < 0), _times(a, 1 / b[::-1]), _EVERYTHING)


def _magnitude(a: Floats) -> Floats:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])])


def _power(a: Floats, b: Floats) -> Floats:
    exponent = np.where(b[0] == b[1], b[0], np.nan)
    base = np.where(exponent % 2 == 0, _magnitude(a), a)
    is_monotone = ((exponent > 0) & (exponent % 1 == 0)) | (base[0] > 0) | ((base[0] == 0) & (exponent > 0))
    ends = base**exponent
    return np.where(is_monotone & ~np.isnan(exponent), np.where(exponent < 0, ends[::-1], ends), _EVERYTHING)


def _cosine(a: Floats) -> Floats:
    turns = a / (2 * np.pi) + OUTWARD * 1e-9 * (1 + np.abs(a))
    has_peak, has_trough = (np.floor(turns[1] - phase) >= np.ceil(turns[0] - phase) for phase in (0.0, 0.5))
    ends = np.cos(a)
    return np.array([np.where(has_trough, -1.0, ends.min(axis=0)), np.where(has_peak, 1.0, ends.max(axis=0))])
