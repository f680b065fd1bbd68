"""`nlpsol`: our solver as a real `casadi.Function`."""

import sys
from typing import Any

import casadi
import numpy as np

from .dictionaries import split_options
from .solver import Solver

# CasADi does not keep a Python callback alive. Each stays here until its Function has gone
# from CasADi too, which may be long after Python dropped it.
_ALIVE: list[tuple[Any, "_Evaluation"]] = []


def nlpsol(name: str, solver: str, nlp: Any, opts: Any = None) -> Any:
    """`casadi.nlpsol` with presolve. Presolve's options go under `opts["presolve"]`."""
    options, rest = split_options({} if opts is None else opts)
    if solver != "ipopt":
        announce_other_solver(solver)
        return casadi.nlpsol(name, solver, nlp, rest)
    return PresolvedFunction(Solver(name, nlp, options, rest))


def announce_other_solver(solver: str) -> None:
    print(
        f"presolve_tnlp: only 'ipopt' is presolved; CasADi solves with {solver!r} as it is", file=sys.stderr
    )


class FunctionWithStats(casadi.Function):
    """A Function that reports the statistics of the solver inside it."""

    def __init__(self, solver: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._solver = solver

    def stats(self, *_memory: int) -> dict[str, Any]:
        return self._solver.stats()


class PresolvedFunction(FunctionWithStats):
    def __init__(self, solver: Solver) -> None:
        native, evaluation = solver.native, _Evaluation(solver)
        inputs = native.mx_in()
        options = {"default_in": [native.default_in(k) for k in range(native.n_in())], "never_inline": True}
        options |= _differentiability(native)
        super().__init__(
            solver,
            native.name(),
            inputs,
            evaluation.call(inputs),
            native.name_in(),
            native.name_out(),
            options,
        )
        self._evaluation = evaluation
        _ALIVE[:] = [entry for entry in _ALIVE if entry[0].alive()]
        _ALIVE.append((casadi.WeakRef(self), evaluation))

    def call(self, *arguments: Any) -> Any:
        """CasADi would replace an exception from the solve by a vaguer one of its own."""
        self._evaluation.error = None
        try:
            return super().call(*arguments)
        except RuntimeError:
            if self._evaluation.error is None:
                raise
        error, self._evaluation.error = self._evaluation.error, None
        raise error

    def __reduce__(self) -> tuple[Any, ...]:
        """CasADi cannot serialise a Python callback, so the other side builds the solver anew."""
        return PresolvedFunction, (self._solver,)

    def oracle(self) -> Any:
        return self._solver.native.oracle()

    def get_function(self, *name: str) -> Any:
        return self._solver.complete.get_function(*name)

    def has_function(self, name: str) -> bool:
        return self._solver.complete.has_function(name)

    def generate_dependencies(self, *arguments: Any) -> Any:
        return self._solver.complete.generate_dependencies(*arguments)


class _Evaluation(casadi.Callback):
    """Derivatives are CasADi's own: they need only the inputs and the solution, not the solver."""

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self._solver, self._native = solver, solver.native
        self._sizes = [self._native.nnz_in(k) for k in range(self._native.n_in())]
        self.error: BaseException | None = None
        self.construct(f"presolved_{self._native.name()}", _differentiability(self._native))

    def get_n_in(self) -> int:
        return self._native.n_in()

    def get_n_out(self) -> int:
        return self._native.n_out()

    def get_name_in(self, index: int) -> str:
        return self._native.name_in(index)

    def get_name_out(self, index: int) -> str:
        return self._native.name_out(index)

    def get_sparsity_in(self, index: int) -> Any:
        return self._native.sparsity_in(index)

    def get_sparsity_out(self, index: int) -> Any:
        return self._native.sparsity_out(index)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        inputs = [
            np.frombuffer(view, count=size).copy() if size and view is not None else np.zeros(size)
            for view, size in zip(arguments, self._sizes, strict=True)
        ]
        try:
            outputs = self._solver.solve(inputs)
        except BaseException as error:
            self.error = error
            raise
        for view, values in zip(results, outputs, strict=True):
            if view is not None and values.size:
                np.frombuffer(view, count=values.size)[:] = values
        return 0

    def has_forward(self, _count: int) -> bool:
        return True

    def get_forward(self, count: int, *signature: Any) -> Any:
        return _renamed(self._solver.complete.forward(count), *signature)

    def has_reverse(self, _count: int) -> bool:
        return True

    def get_reverse(self, count: int, *signature: Any) -> Any:
        return _renamed(self._solver.complete.reverse(count), *signature)


def _differentiability(native: Any) -> dict[str, list[bool]]:
    return {"is_diff_in": list(native.is_diff_in()), "is_diff_out": list(native.is_diff_out())}


def _renamed(function: Any, name: str, input_names: Any, output_names: Any, options: Any) -> Any:
    inputs = function.mx_in()
    return casadi.Function(
        name, inputs, function.call(inputs), list(input_names), list(output_names), options
    )
