"""Expression graphs as flat arrays, for models that have more than callbacks to show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..numerics.csr import Csr
from .arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Operations:
    """Nodes `start` to `stop`, which all apply one operator to earlier nodes."""

    operator: str
    start: int
    stop: int
    operands: tuple[Indices, ...]


@dataclass(frozen=True)
class Expressions:
    """Output k is `linear[k] @ x` plus node `roots[k]`. The rows come first, the objective last.

    Nodes are numbered: variables, constants, then the operations in an order fit for evaluation.
    """

    constants: Floats
    operations: list[Operations]
    roots: Indices
    linear: Csr

    @property
    def size(self) -> int:
        return self.operations[-1].stop if self.operations else self.linear.shape[1] + self.constants.size

    def rescaled(self, variables: Floats, outputs: Floats) -> "Expressions":
        """In variables and outputs that are these multiples of ours."""
        n, leaves = variables.size, variables.size + self.constants.size
        first = leaves + n + outputs.size
        shift, end = first + n - leaves, self.size + first + n - leaves
        place = np.concatenate([first + np.arange(n), np.arange(n, leaves), np.arange(leaves + shift, end)])
        operations = [
            Operations("rdivide", first, first + n, (np.arange(n), leaves + np.arange(n))),
            *(
                Operations(b.operator, b.start + shift, b.stop + shift, tuple(place[k] for k in b.operands))
                for b in self.operations
            ),
            Operations("times", end, end + outputs.size, (place[self.roots], np.arange(leaves + n, first))),
        ]
        linear = Csr.from_diagonal(outputs) @ self.linear @ Csr.from_diagonal(1 / variables)
        constants = np.concatenate([self.constants, variables, outputs])
        return Expressions(constants, operations, end + np.arange(outputs.size), linear)

    def degrees(self) -> Indices:
        """Per node: 0 if constant, 1 if linear, 2 otherwise. Steps and kinks are not linear."""
        degree = np.zeros(self.size, dtype=np.intp)
        degree[: self.linear.shape[1]] = 1
        for batch in self.operations:
            first, last = degree[batch.operands[0]], degree[batch.operands[-1]]
            if batch.operator in ("plus", "minus", "neg"):
                result = np.maximum(first, last)
            elif batch.operator in ("times", "rdivide"):
                result = first + (last if batch.operator == "times" else 2 * last)
            else:
                result = 2 * (first + last)
            degree[batch.start : batch.stop] = np.minimum(result, 2)
        return degree

    def upstream(self, nodes: Mask) -> Mask:
        """These nodes and all that feed them."""
        nodes = nodes.copy()
        for batch in reversed(self.operations):
            for operand in batch.operands:
                nodes[operand[nodes[batch.start : batch.stop]]] = True
        return nodes

    def downstream(self, nodes: Mask) -> Mask:
        """These nodes and all that they feed."""
        nodes = nodes.copy()
        for batch in self.operations:
            for operand in batch.operands:
                nodes[batch.start : batch.stop] |= nodes[operand]
        return nodes


def in_batches(
    nodes: Indices,
    depths: Indices,
    names: Mapping[int, str],
    constants: Floats,
    roots: Indices,
    linear: Csr,
) -> Expressions:
    """Renumber nodes by depth and operator. A row of `nodes` is an operator's number and two operands, or -1.

    The leaves have depth 0: first the variables, then the constants in their order.
    """
    group = np.where(depths > 0, depths * (max(names, default=0) + 1) + nodes[:, 0], 0)
    order = np.argsort(group, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(order.size)
    starts, nodes, operations = (np.flatnonzero(np.diff(group[order])) + 1).tolist(), nodes[order], []
    for start, stop in zip(starts, [*starts[1:], len(nodes)], strict=False):
        batch = nodes[start:stop]
        operands = tuple(position[column] for column in batch[:, 1:].T if column[0] >= 0)
        operations.append(Operations(names[batch[0, 0]], start, stop, operands))
    return Expressions(constants, operations, position[roots], linear)
