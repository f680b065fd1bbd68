"""An `.nl` file as a cyipopt problem object."""

import warnings
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ...model.arrays import Floats, Indices, Mask, as_vector
from ...model.errors import InputError
from ...model.facts import Facts
from ...model.some_rows import SomeRows
from ..files import FileModel, read_bytes, read_names, warn_about_integers
from .calls import Calls
from .file import NlFile
from .graph_functions import GraphFunctions
from .libraries import find_functions, named_libraries


class NlModel(FileModel):
    """`data` stands in for the file's contents, and `libraries` for those that the environment names."""

    def __init__(self, path: Path, data: bytes | None = None, libraries: list[str] | None = None) -> None:
        file = NlFile(path, read_bytes(path) if data is None else data)
        _warn_about_what_is_ignored(path, file)
        self.n, self.m, self.maximize = file.n, file.m, file.maximize
        self.lb, self.ub, self.cl, self.cu, self.x0 = file.lb, file.ub, file.cl, file.cu, file.x0
        self.header_options, self.vbtol = file.header_options, file.vbtol
        self.suffixes, self.duals, self.ipopts_start = file.suffixes, file.duals, file.ipopts_start
        self.variable_names = read_names(path, ".col", self.n) if data is None else None
        self.constraint_names = read_names(path, ".row", self.m) if data is None else None

        self._path, self._graph, self._calls, self._texts = path, file.graph, file.calls, file.texts
        self._libraries = named_libraries() if libraries is None else libraries
        self._evaluator = self._compile()
        graph = file.graph
        self._presolve_facts = Facts(
            graph.output_is_linear[:-1],
            graph.variable_is_linear,
            graph.expressions,
            self._some_rows,
            self._varying,
            has_constant_hessian=graph.is_quadratic_program,
        )

    def __getstate__(self) -> dict[str, Any]:
        """The evaluator holds addresses, so a copy builds its own."""
        return {name: value for name, value in vars(self).items() if name != "_evaluator"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._evaluator = self._compile()

    def objective(self, x: Floats) -> float:
        return self._evaluator.objective(as_vector(x, "x", self.n))

    def gradient(self, x: Floats) -> Floats:
        return self._evaluator.gradient(as_vector(x, "x", self.n))

    def constraints(self, x: Floats) -> Floats:
        return self._evaluator.constraints(as_vector(x, "x", self.n))

    def jacobian(self, x: Floats) -> Floats:
        return self._evaluator.jacobian(as_vector(x, "x", self.n))

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._evaluator.jacobian_structure()

    def hessian(self, x: Floats, lagrange: Floats, obj_factor: float) -> Floats:
        multipliers = as_vector(lagrange, "lagrange", self.m, "row")
        return self._evaluator.hessian(as_vector(x, "x", self.n), multipliers, obj_factor)

    def hessianstructure(self) -> tuple[Indices, Indices]:
        try:
            return self._evaluator.hessian_structure()
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None

    def casadi_function(self, x: Any) -> tuple[Any, Any]:
        """The objective and the rows at a CasADi symbol, for `nlpsol`."""
        return self._casadi_function(x)

    @cached_property
    def _casadi_function(self) -> Any:
        from .to_casadi import casadi_function

        return casadi_function(self._graph.expressions())

    def _some_rows(self, rows: Indices) -> SomeRows:
        return self._evaluator.some_rows(rows)

    def _varying(self, pinned: Mask) -> tuple[Mask, Mask]:
        return self._evaluator.varying(pinned)

    def _compile(self) -> GraphFunctions:
        try:
            functions = find_functions(self._calls, self._libraries)
            return GraphFunctions(self._graph, partial(Calls, functions, self._texts) if functions else None)
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def _warn_about_what_is_ignored(path: Path, file: NlFile) -> None:
    warn_about_integers(path, file.integer_count, stacklevel=5)
    if file.objectives > 1:
        warnings.warn(f"{path}: only the first of its {file.objectives} objectives counts", stacklevel=4)
    if any(name in ("sosno", "sos") for _, name in file.suffixes):
        warnings.warn(f"{path}: special ordered sets are ignored", stacklevel=4)
