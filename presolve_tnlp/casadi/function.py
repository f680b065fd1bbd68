"""`nlpsol`: our solver as a real `casadi.Function`."""

import sys
import threading
from collections.abc import Callable
from typing import Any

import casadi
from casadi.casadi import nlpsol as casadis_nlpsol

from ._copies import read_all, write_all
from .dictionaries import call_options, split_options
from .enclosing import keep_alive, lend_stats
from .solver import Solver
from .statistics import Record


class _Caller(threading.local):
    """While a thread is in one of our `call`s, the exception that ended its solve waits in `errors`."""

    errors: list[BaseException] | None = None


_CALLER = _Caller()


def nlpsol(name: str, solver: str, nlp: Any, opts: Any = None) -> Any:
    """`casadi.nlpsol` with presolve. Presolve's options go under `opts["presolve"]`."""
    options, rest = split_options({} if opts is None else opts)
    if solver != "ipopt":
        announce_other_solver(solver)
        return casadis_nlpsol(name, solver, nlp, rest)
    return PresolvedFunction(Solver(name, nlp, options, rest))


def announce_other_solver(solver: str) -> None:
    print(
        f"presolve_tnlp: only 'ipopt' is presolved; CasADi solves with {solver!r} as it is", file=sys.stderr
    )


def as_without_presolve(*names: str) -> Callable[[Any], Any]:
    """Lets a class answer these methods as the function that `_plain()` returns does."""

    def delegate(name: str) -> Callable[..., Any]:
        def method(self: Any, *arguments: Any) -> Any:
            return getattr(self._plain(), name)(*arguments)

        method.__name__, method.__doc__ = name, getattr(casadi.Function, name).__doc__
        return method

    def decorate(cls: Any) -> Any:
        for name in filter(lambda name: hasattr(casadi.Function, name), names):
            setattr(cls, name, delegate(name))
        return cls

    return decorate


@as_without_presolve("generate", "generate_dependencies", "save", "serialize", "export_code")
class SolvingFunction(casadi.Function):
    """A Function with our solver inside. CasADi cannot write that out, so it writes out `_plain()`."""

    _solver: Solver

    def call(self, *arguments: Any) -> Any:
        """CasADi would replace an exception from the solve by a vaguer one of its own."""
        errors: list[BaseException] = []
        outer = _CALLER.errors
        _CALLER.errors = errors
        try:
            results = super().call(*arguments)
        except RuntimeError as error:
            if not errors and "KeyboardInterrupt" not in str(error):
                raise
            errors.append(KeyboardInterrupt())
        finally:
            _CALLER.errors = outer
        if errors:
            raise errors[0]
        first = next(iter(results.values() if isinstance(results, dict) else results), None)
        if isinstance(first, casadi.MX):
            lend_stats()
        return results

    def stats(self, *_memory: int) -> dict[str, Any]:
        return self._solver.stats()

    def __copy__(self) -> "SolvingFunction":
        """As in CasADi, a copy is another handle on the same function."""
        twin: Any = type(self).__new__(type(self))
        casadi.Function.__init__(twin, self)
        vars(twin).update({key: value for key, value in vars(self).items() if key != "this"})
        return twin

    def __deepcopy__(self, _memo: Any = None) -> "SolvingFunction":
        return self.__copy__()

    def _plain(self) -> Any:
        raise NotImplementedError


@as_without_presolve(
    "oracle", "get_function", "has_function", "find_function", "find_functions", "cache", "has_option",
    "print_option", "print_options", "info", "free_mx", "n_nodes", "n_instructions", "instruction_MX",
    "instruction_id", "instruction_input", "instruction_output", "transform",
)  # fmt: skip
class PresolvedFunction(SolvingFunction):
    def __init__(self, solver: Solver) -> None:
        first, evaluation = solver.form.first, _Evaluation(solver)
        inputs = evaluation.mx_in()
        options = {"default_in": casadi.nlpsol_default_in(), "never_inline": True}
        options |= call_options(solver.form.opts) | evaluation.differentiability
        super().__init__(
            first.name(), inputs, evaluation.call(inputs), first.name_in(), first.name_out(), options
        )
        self._solver = solver
        keep_alive(self, evaluation, solver)

    def __reduce__(self) -> tuple[Any, ...]:
        """CasADi cannot serialise a Python callback, so the other side builds the solver anew."""
        return PresolvedFunction, (self._solver,)

    def class_name(self) -> str:
        return self._solver.form.first.class_name()

    def is_a(self, *arguments: Any) -> bool:
        return self._solver.form.first.is_a(*arguments)

    def disp(self, *more: bool) -> None:
        print(self.str(*more), end="")

    def str(self, *more: bool) -> Any:
        return (
            self._plain().str(*more) if any(more) else super().str().replace("MXFunction", self.class_name())
        )

    def __repr__(self) -> Any:
        return f"Function({self.str()})"

    def _plain(self) -> Any:
        return self._solver.form.plain


class _Evaluation(casadi.Callback):
    """Derivatives are CasADi's own: they need only the inputs and the solution, not the solver."""

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self._solver, form = solver, solver.form
        first = form.first
        self._inputs = [first.sparsity_in(k) for k in range(first.n_in())]
        self._outputs = [first.sparsity_out(k) for k in range(first.n_out())]
        if form.simple_bounds:
            rows = casadi.Sparsity.dense(form.output_sizes[2])
            self._inputs[4] = self._inputs[5] = self._inputs[7] = self._outputs[2] = self._outputs[4] = rows
        self.differentiability = {
            name: list(form.opts.get(name, getattr(first, name)())) for name in ("is_diff_in", "is_diff_out")
        }
        self.construct(f"presolved_{first.name()}", self.differentiability)

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return casadi.nlpsol_in(index)

    def get_name_out(self, index: int) -> str:
        return casadi.nlpsol_out(index)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        errors, _CALLER.errors = _CALLER.errors, None
        try:
            inputs = read_all(arguments, self._solver.form.input_sizes)
            write_all(results, self._solver.solve(inputs, Record(), wants_lam_p=results[-1] is not None))
        except BaseException as error:
            if errors is None:
                raise
            errors.append(error)
            return 1
        finally:
            _CALLER.errors = errors
        return 0

    def has_forward(self, _count: int) -> bool:
        return True

    def get_forward(self, count: int, *signature: Any) -> Any:
        return _renamed(self._solver.form.differentiable.forward(count), *signature)

    def has_reverse(self, _count: int) -> bool:
        return True

    def get_reverse(self, count: int, *signature: Any) -> Any:
        return _renamed(self._solver.form.differentiable.reverse(count), *signature)


def _renamed(function: Any, name: str, input_names: Any, output_names: Any, options: Any) -> Any:
    inputs = function.mx_in()
    return casadi.Function(
        name, inputs, function.call(inputs), list(input_names), list(output_names), options
    )
