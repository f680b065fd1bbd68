"""Outward-rounded interval propagation through an expression graph.

Intervals are arrays indexed [side, node]. An operator without a rule says nothing about its
result or its operands, which is always safe. Nothing is deduced from an operator's domain.
"""

import numpy as np

from ..numerics.activity import Activity
from ..numerics.sparse import Array
from ._intervals import sweep
from .arrays import EPSILON, Floats, Mask
from .expressions import Expressions, Operations
from .limits import OUTWARD

_EVERYTHING = OUTWARD * np.inf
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
            sweep(nodes, batch, backward=False)
        activity = Activity(linear, nodes[:, :n])
        bounds, error = activity.implied_bounds(_rounded(limits - nodes[::-1, expressions.roots]))
        _intersect(nodes, linear.indices, bounds + OUTWARD * error)
        slack = OUTWARD * 4 * EPSILON * activity.size[::-1]
        _intersect(nodes, expressions.roots, limits - activity.range[::-1] + slack)
        for batch in reversed(expressions.operations):
            sweep(nodes, batch, backward=True)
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
    """Wider by a few units in the last place."""
    widened = interval + OUTWARD * (4 * EPSILON * np.abs(interval) + 1e-300)
    return np.where(np.isnan(widened), _EVERYTHING, widened)


def _intersect(nodes: Floats, indices: Array, interval: Floats) -> None:
    lower, upper = _rounded(interval)
    np.maximum.at(nodes[0], indices, lower)
    np.minimum.at(nodes[1], indices, upper)
