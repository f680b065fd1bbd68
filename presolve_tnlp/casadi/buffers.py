"""Calling CasADi functions through buffers, which skips the conversion to and from DM."""

from time import perf_counter, process_time
from typing import Any

import numpy as np

from ..model.arrays import Floats, Indices, as_vector
from ..model.errors import EvaluationError


class Compiled:
    """The nonzeros of one output of `function`. It counts its calls and their time."""

    def __init__(self, function: Any, output: int = 0) -> None:
        self.function, self._output = function, output
        self._buffer, self._run = function.buffer()
        self._inputs = [(function.name_in(k), function.nnz_in(k)) for k in range(function.n_in())]
        self._size = function.nnz_out(output)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.function, self._output)

    def reset(self) -> None:
        self.calls, self.wall_seconds, self.cpu_seconds = 0, 0.0, 0.0

    def __call__(self, *arguments: Any) -> Floats:
        wall, cpu = perf_counter(), process_time()
        vectors = [as_vector(value, *spec) for value, spec in zip(arguments, self._inputs, strict=True)]
        result = np.empty(self._size)
        for index, vector in enumerate(vectors):
            self._buffer.set_arg(index, vector.data)
        self._buffer.set_res(self._output, result.data)
        try:
            self._run()
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            raise EvaluationError(str(error)) from error
        finally:
            self.calls += 1
            self.wall_seconds += perf_counter() - wall
            self.cpu_seconds += process_time() - cpu
        if self._buffer.ret():
            raise EvaluationError(f"{self.function.name()} failed")
        return result

    def triplets(self) -> tuple[Indices, Indices]:
        rows, columns = self.function.sparsity_out(self._output).get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
