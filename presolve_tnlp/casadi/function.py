"""`nlpsol`: our solver as a real `casadi.Function`."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import wraps
from inspect import getattr_static, isfunction
from typing import TYPE_CHECKING, Any

import casadi

from ._copies import read_all, write_all
from .buffers import is_interrupt
from .dictionaries import call_options, split_options
from .nesting import note_nested
from .originals import casadis_nlpsol
from .statistics import CallRecord

if TYPE_CHECKING:
    from ..plan.options import PresolveOptions
    from .solver import NumericSolver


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
    return PresolvedFunction(new_solver(name, nlp, options, rest))


def new_solver(name: str, nlp: Any, options: PresolveOptions, opts: dict[str, Any]) -> NumericSolver:
    """Under `patch`, this module comes with CasADi. The rest waits until the script needs a solver."""
    from .solver import NumericSolver

    return NumericSolver(name, nlp, options, opts)


def announce_other_solver(solver: str) -> None:
    print(
        f"presolve_tnlp: only 'ipopt' is presolved; CasADi solves with {solver!r} as it is", file=sys.stderr
    )


class SolvingFunction(casadi.Function):
    """A handle on two Functions: one that calls our solver, and its twin with CasADi's own.

    The methods act on the first, but for those in `_OF_THE_PLAIN`. Whatever takes the handle as an argument,
    such as a `CodeGenerator`, gets the twin, which is built only then.
    """

    def __init__(self, presolved: Any, caller: Any, evaluation: _SolveCallback) -> None:
        """`caller` is the Function around `evaluation` and nothing else; `presolved` is it, or calls it."""
        self._presolved, self._solver = presolved, evaluation.solver
        self._nested = caller, evaluation, evaluation.solver

    @property
    def this(self) -> Any:
        """Where CasADi's bindings look for the C++ object."""
        return self._plain.this

    @property
    def _plain(self) -> Any:
        raise NotImplementedError

    def call(self, *arguments: Any) -> Any:
        """CasADi would replace an exception from the solve by a vaguer one of its own."""
        errors: list[BaseException] = []
        outer = _CALLER.errors
        _CALLER.errors = errors
        try:
            results = self._presolved.call(*arguments)
        except RuntimeError as error:
            if not errors and not is_interrupt(error):
                raise
            errors.append(KeyboardInterrupt())
        finally:
            _CALLER.errors = outer
        if errors:
            raise errors[0]
        first = next(iter(results.values() if isinstance(results, dict) else results), None)
        if isinstance(first, casadi.MX | casadi.SX):
            note_nested(*self._nested)
        return results

    def stats(self, *_memory: int) -> dict[str, Any]:
        return self._solver.stats()

    def __hash__(self) -> int:
        return hash(self._presolved)

    def repr(self) -> Any:
        return f"Function({self.str()})"

    __repr__ = repr

    def __copy__(self) -> SolvingFunction:
        """As in CasADi, a copy is another handle on the same function."""
        twin: Any = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, _memo: Any = None) -> SolvingFunction:
        return self.__copy__()


def _of_the_presolved(name: str) -> Callable[..., Any]:
    @wraps(getattr(casadi.Function, name))
    def method(self: SolvingFunction, *arguments: Any) -> Any:
        if name in ("map", "mapsum", "buffer"):
            note_nested(*self._nested)
        if isinstance(result := getattr(self._presolved, name)(*arguments), casadi.Function):
            # It may call the callback directly, as a `slice` does.
            note_nested(*self._nested)
            note_nested(result, *self._nested[1:])
        return result

    return method


# CasADi cannot write out a Python callback, and a view inside should show a solver.
_OF_THE_PLAIN = (
    "generate", "generate_dependencies", "save", "serialize", "export_code", "oracle", "get_function",
    "has_function", "find_function", "find_functions", "cache", "has_option", "print_option", "print_options",
    "info", "free_mx", "n_nodes", "n_instructions", "instruction_MX", "instruction_id", "instruction_input",
    "instruction_output", "transform",
)  # fmt: skip
for _name in set(dir(casadi.Function)) - {*_OF_THE_PLAIN, *vars(SolvingFunction)}:
    if not _name.startswith("_") and isfunction(getattr_static(casadi.Function, _name)):
        setattr(SolvingFunction, _name, _of_the_presolved(_name))


class PresolvedFunction(SolvingFunction):
    def __init__(self, solver: NumericSolver) -> None:
        caller, evaluation = calling_function(solver)
        super().__init__(caller, caller, evaluation)

    def __reduce__(self) -> tuple[Any, ...]:
        """CasADi cannot serialise a Python callback, so the other side builds the solver anew."""
        return PresolvedFunction, (self._solver,)

    @property
    def _plain(self) -> Any:
        return self._solver.form.plain

    def class_name(self) -> str:
        return self._solver.form.first.class_name()

    def is_a(self, *arguments: Any) -> bool:
        return self._solver.form.first.is_a(*arguments)

    def disp(self, *more: bool) -> None:
        print(self.str(*more), end="")

    def str(self, *more: bool) -> Any:
        if any(more):
            return self._plain.str(*more)
        return self._presolved.str().replace("MXFunction", self.class_name())


def calling_function(solver: NumericSolver) -> tuple[Any, _SolveCallback]:
    """A Function like `nlpsol`'s, and the callback that must live as long as it does."""
    first, evaluation = solver.form.first, _SolveCallback(solver)
    inputs = evaluation.mx_in()
    options = {"default_in": casadi.nlpsol_default_in(), "never_inline": True}
    options |= call_options(solver.form.opts) | evaluation.differentiability
    names = first.name_in(), first.name_out()
    return casadi.Function(first.name(), inputs, evaluation.call(inputs), *names, options), evaluation


class _SolveCallback(casadi.Callback):
    """Derivatives are CasADi's own: they need only the inputs and the solution, not the solver."""

    def __init__(self, solver: NumericSolver) -> None:
        super().__init__()
        self.solver, form = solver, solver.form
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
            inputs = read_all(arguments, self.solver.form.input_sizes)
            write_all(results, self.solver.solve(inputs, CallRecord(), wants_lam_p=results[-1] is not None))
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
        return _renamed(self.solver.form.differentiable.forward(count), *signature)

    def has_reverse(self, _count: int) -> bool:
        return True

    def get_reverse(self, count: int, *signature: Any) -> Any:
        return _renamed(self.solver.form.differentiable.reverse(count), *signature)


def _renamed(function: Any, name: str, input_names: Any, output_names: Any, options: Any) -> Any:
    inputs = function.mx_in()
    return casadi.Function(
        name, inputs, function.call(inputs), list(input_names), list(output_names), options
    )
