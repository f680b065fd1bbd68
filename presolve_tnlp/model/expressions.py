"""Expression graphs as flat arrays, for models that have more than callbacks to show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats, Indices, Mask, mask_of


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
    linear: csr_array

    @property
    def size(self) -> int:
        return self.operations[-1].stop if self.operations else self.linear.shape[1] + self.constants.size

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

    def linear_outputs(self) -> Mask:
        return self.degrees()[self.roots] < 2

    def linear_variables(self) -> Mask:
        """Those that no nonlinear output's tree contains."""
        return ~self.upstream(mask_of(self.roots[~self.linear_outputs()], self.size))[: self.linear.shape[1]]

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

    def itself(self) -> "Expressions":
        """A supplier of this graph that, unlike a lambda, can be pickled."""
        return self


class ExpressionBuilder:
    """Collects nodes one by one; nodes 0 to n - 1 are the variables."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._constants: dict[float, int] = {}
        self._nodes: list[tuple[int, int, int]] = [(0, 0, 0)] * n
        self._depths = [0] * n
        self._operators: dict[str, int] = {}

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = len(self._nodes)
            self._nodes.append((0, 0, 0))
            self._depths.append(0)
        return self._constants[value]

    def apply(self, operator: str, left: int, right: int = -1) -> int:
        depths = self._depths
        self._nodes.append((self._operators.setdefault(operator, len(self._operators)), left, right))
        depths.append(1 + max(depths[left], depths[max(right, 0)]))
        return len(depths) - 1

    def fold(self, operator: str, operands: list[int]) -> int:
        """Combine many operands as a balanced tree, which keeps the graph shallow."""
        while len(operands) > 1:
            paired = [self.apply(operator, *operands[k : k + 2]) for k in range(0, len(operands) - 1, 2)]
            operands = paired + operands[2 * len(paired) :]
        return operands[0]

    def finish(self, roots: list[int], linear: csr_array) -> Expressions:
        constants = np.array(list(self._constants), dtype=float)
        nodes = np.array(self._nodes, dtype=np.intp).reshape(-1, 3)
        group = np.array(self._depths) * max(len(self._operators), 1) + nodes[:, 0]
        order = np.argsort(group, kind="stable")
        position = np.empty_like(order)
        position[order] = np.arange(order.size)
        operations = list(self._batches(nodes[order], group[order], position))
        return Expressions(constants, operations, position[roots], linear)

    def _batches(self, nodes: Indices, group: Indices, position: Indices) -> Iterator[Operations]:
        names = list(self._operators)
        starts = (np.flatnonzero(np.diff(group)) + 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(nodes)], strict=False):
            batch = nodes[start:stop]
            operands = tuple(position[column] for column in batch[:, 1:].T if column[0] >= 0)
            yield Operations(names[batch[0, 0]], start, stop, operands)
