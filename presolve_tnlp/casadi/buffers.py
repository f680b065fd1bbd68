"""Calling CasADi functions through buffers, which skips the conversion to and from DM."""

from functools import cached_property, partial
from time import perf_counter, process_time
from typing import Any

import numpy as np
from casadi import _casadi

from ..model.arrays import Floats, Indices
from ..model.errors import EvaluationError
from ..shapes.tape import triplets


def is_interrupt(error: Exception) -> bool:
    """CasADi turns Ctrl-C into its own error. 3.7 loses even the name if that arrives in its bindings."""
    return "KeyboardInterrupt" in str(error) or "returned a result with an exception set" in str(error)


class Buffered:
    """`function` on the arrays `inputs`, into arrays of its own. One thread may use it at a time."""

    def __init__(self, function: Any, inputs: list[Floats], wanted: list[int]) -> None:
        self.function, self.inputs = function, inputs
        self.outputs = [np.zeros(function.nnz_out(index)) for index in wanted]
        self.buffer, self._run = function.buffer()
        for index, vector in enumerate(inputs):
            self.buffer.set_arg(index, vector.data)
        for index, vector in zip(wanted, self.outputs, strict=True):
            self.buffer.set_res(index, vector.data)

    def run(self) -> None:
        try:
            self._run()
        except SystemError as error:
            # CasADi let a signal handler raise, and then returned as if it had not.
            raise error.__cause__ or error from None
        except RuntimeError as error:
            if is_interrupt(error):
                raise KeyboardInterrupt from None
            raise

    def succeeds(self) -> bool:
        """Runs it. CasADi reports some failures by an exception, and others only by a code."""
        try:
            self.run()
        except RuntimeError:
            return False
        return not self.buffer.ret()


class Compiled(Buffered):
    """One output of a function of the model. It counts its calls and their time."""

    def __init__(self, function: Any, inputs: list[Floats], output: int) -> None:
        super().__init__(function, inputs[: function.n_in()], [output])
        self._output, self._size = output, function.numel_out(output)
        self.timing, self._has_failed = (0, 0.0, 0.0), partial(_casadi.FunctionBuffer_ret, self.buffer.this)

    def __call__(self, x: Floats) -> Floats:
        """The next call overwrites the result."""
        cpu, wall = process_time(), perf_counter()
        self.inputs[0][:] = x
        try:
            self.run()
        except RuntimeError as error:
            raise EvaluationError(str(error)) from error
        finally:
            calls, cpu_before, wall_before = self.timing
            self.timing = calls + 1, cpu_before + process_time() - cpu, wall_before + perf_counter() - wall
        if self._has_failed():
            raise EvaluationError(f"{self.function.name()} failed")
        return self.outputs[0]

    def dense(self, x: Floats) -> Floats:
        """For a vector, which CasADi may keep sparse."""
        values = self(x)
        if values.size == self._size:
            return values
        full = np.zeros(self._size)
        full[self._places] = values
        return full

    @cached_property
    def _places(self) -> Indices:
        rows, columns = self.triplets()
        return rows + columns * self.function.size1_out(self._output)

    def triplets(self) -> tuple[Indices, Indices]:
        return triplets(self.function.sparsity_out(self._output))


def nonzeros(matrix: Any) -> Floats:
    return np.array(matrix.nonzeros(), dtype=float)
