"""Calls of interpolants, which no lane can run.

Each is replaced by its Taylor polynomial about the arguments that it has at the point of evaluation. That
has the same value and first two derivatives there. Its coefficients are further parameters of the tape,
which CasADi's own interpolant supplies before a program runs.
"""

from collections import defaultdict
from typing import Any

import casadi
import numpy as np

from ..model.arrays import Indices
from ._lanes import LaneProgram
from ._tape import depths, needed
from .programs import as_expression, scalar_evaluation
from .tape import Declined, OpaqueCall, Tape, nonzeros_of, triplets

# The arguments of each level of calls are computed from x anew, so long chains of calls cost too much.
MOST_LEVELS = 32


def is_table(function: Any) -> bool:
    """An interpolant whose grid and values are fixed."""
    return function.class_name().endswith("Interpolant") and function.n_in() == 1


class Tables:
    """`tape` has no calls. Its inputs are the `n` variables, and `parameters` numbers that begin with p."""

    def __init__(self, tape: Tape, n: int, parameters: int) -> None:
        self.tape, self.parameters, self._n, self._given = tape, parameters, n, parameters
        self._batches: list[tuple[LaneProgram, _Taylor, int]] = []
        if tape.calls:
            self._replace_calls(tape)

    def extended(self, x: Any, p: Any, order: int, roots: Indices) -> Any:
        """The parameters in MX, good for the derivatives of these nodes up to this order."""
        if self._batches and not self._reaches_a_table(roots):
            return casadi.vertcat(p, casadi.MX.zeros(self.parameters - self._given))
        for arguments, taylor, count in self._batches:
            points = casadi.reshape(as_expression(arguments, x, p), -1, count)
            p = casadi.vertcat(p, casadi.vec(taylor.coefficients[order].map(count)(points)))
        return p

    def _reaches_a_table(self, roots: Indices) -> bool:
        codes, places, _ = self.tape.nodes[needed(self.tape.nodes, roots)].T
        return bool(((codes == casadi.OP_INPUT) & (places >= self._n + self._given)).any())

    def _replace_calls(self, tape: Tape) -> None:
        levels = depths(tape.nodes, (tape.nodes[:, 0] == casadi.OP_CALL) & (tape.nodes[:, 2] < 0))
        if levels.max() > MOST_LEVELS:
            raise Declined("it has a long chain of interpolants")
        batches: dict[tuple[int, int], list[OpaqueCall]] = defaultdict(list)
        for call in tape.calls:
            batches[levels[max(call.results)], hash(call.function)].append(call)
        taylors = {key: _Taylor(calls[0].function) for (_, key), calls in batches.items()}
        writer, written = _Writer(tape.nodes), []
        for key in sorted(batches, key=lambda key: key[0]):
            _, arguments, results = zip(*batches[key], strict=True)
            taylor, count = taylors[key[1]], len(arguments)
            places = self._n + self.parameters + np.arange(count * taylor.size).reshape(count, -1)
            writer.replace(np.array(results).T, taylor.write(writer, np.array(arguments).T, places.T))
            written.append((np.ravel(arguments), self.parameters, taylor, count))
            self.parameters += places.size
        whole = Tape(writer.nodes(), tape.constants, tape.roots)
        self.tape = whole.only(needed(whole.nodes, whole.roots))[0]
        for roots, known, taylor, count in written:
            evaluation = scalar_evaluation(Tape(whole.nodes, whole.constants, roots), self._n + known)
            program = LaneProgram([evaluation], [self._n, known], self._n + known, roots.size)
            self._batches.append((program, taylor, count))


class _Writer:
    """Adds a node for each call of a batch at once. The nodes are then no longer in order."""

    def __init__(self, nodes: Indices) -> None:
        self._parts, self._count = [nodes.copy()], len(nodes)

    def add(self, code: int, a: Indices, b: Indices | int = -1) -> Indices:
        self._parts.append(np.column_stack(np.broadcast_arrays(code, a, b)))
        self._count += a.size
        return np.arange(self._count - a.size, self._count)

    def replace(self, results: Indices, sums: list[tuple[Indices, Indices]]) -> None:
        for old, (a, b) in zip(results, sums, strict=True):
            new = np.column_stack(np.broadcast_arrays(casadi.OP_ADD, a, b))
            self._parts[0][old[old >= 0]] = new[old >= 0]

    def nodes(self) -> Indices:
        return np.concatenate(self._parts, dtype=np.intc)


class _Taylor:
    """The coefficients of one call are its arguments, values, slopes, and the curvatures in one triangle."""

    def __init__(self, function: Any) -> None:
        self._point = casadi.MX.sym("point", function.nnz_in(0))
        values = nonzeros_of(function(casadi.sparsity_cast(self._point, function.sparsity_in(0))))
        slopes = casadi.jacobian(values, self._point)
        self._outputs, self._arguments = triplets(slopes.sparsity())
        curvatures = casadi.jacobian(nonzeros_of(slopes), self._point)
        of, by = triplets(curvatures.sparsity())
        kept = np.flatnonzero(by <= self._arguments[of])
        self._slopes, self._second_arguments = of[kept], by[kept]
        halves = np.where(self._second_arguments == self._arguments[self._slopes], 0.5, 1.0)
        bends = halves * nonzeros_of(curvatures)[kept.tolist(), 0]
        self._parts = [self._point, values, nonzeros_of(slopes), bends]
        self._starts = np.cumsum([part.numel() for part in self._parts])
        self.size = int(self._starts[-1])
        self.coefficients = [self._coefficients(order) for order in range(3)]

    def _coefficients(self, order: int) -> Any:
        """Those above `order` are zero, which saves time and keeps a NaN among them from spreading."""
        parts = [
            part if k <= order + 1 else casadi.MX.zeros(part.numel()) for k, part in enumerate(self._parts)
        ]
        return casadi.Function("coefficients", [self._point], [casadi.vertcat(*parts)])

    def write(self, writer: _Writer, arguments: Indices, places: Indices) -> list[tuple[Indices, Indices]]:
        """Each result as a sum of two nodes: its value, and its change."""
        leaves = [writer.add(casadi.OP_INPUT, row) for row in places]
        centres, values, slopes, curvatures = (
            leaves[start:stop] for start, stop in zip([0, *self._starts], self._starts, strict=False)
        )
        steps = [writer.add(casadi.OP_SUB, *pair) for pair in zip(arguments, centres, strict=True)]
        for curvature, slope, argument in zip(curvatures, self._slopes, self._second_arguments, strict=True):
            bend = writer.add(casadi.OP_MUL, curvature, steps[argument])
            slopes[slope] = writer.add(casadi.OP_ADD, slopes[slope], bend)
        changes: dict[int, Indices] = {}
        for slope, output, argument in zip(slopes, self._outputs, self._arguments, strict=True):
            change = writer.add(casadi.OP_MUL, slope, steps[argument])
            changes[output] = (
                writer.add(casadi.OP_ADD, changes[output], change) if output in changes else change
            )
        return [(value, changes[output]) for output, value in enumerate(values)]
