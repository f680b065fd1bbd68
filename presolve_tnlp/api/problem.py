"""`Problem` and `wrap_with_presolve`: cyipopt's interface with presolve behind it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..ipopt import choose_engine
from ..ipopt.hsl import without_missing_hsl
from ..ipopt.option_types import checked_option
from ..ipopt.options_file import with_file_applied
from ..ipopt.status import SUCCESSES, status_message
from ..ipopt.version import is_before_3_14
from ..model.arrays import Floats, as_finite_vector
from ..model.errors import InputError
from ..model.point import Point
from ..model.problem import Model
from ..model.settings import OptionValue, Settings, UserScaling
from ..model.task import Task
from ..plan.options import PresolveOptions, resolve_options
from ..plan.report import Report
from ..solve.call import solve
from ..solve.deficiency import report_rank
from ..solve.host import Host
from ..solve.presolving import presolve
from ..solve.verdict import FAILED_CHECK
from .patch_state import default_options, publish
from .presolved import Presolved, point_from, solution_info
from .source import BOUND_NAMES, Source, is_built_problem, is_pynumero_problem

if TYPE_CHECKING:
    from ..analysis.analysis import Analysis
    from ..analysis.sensitivity import Sensitivity

_QUERIES = ("get_current_iterate", "get_current_violations")


@dataclass
class _Wrapper:
    """All state of a `Problem`, kept in one attribute because users' subclasses bring their own."""

    source: Source
    options: PresolveOptions
    wrapped: Any = None
    maximize: bool = False
    ipopt_options: dict[str, OptionValue] = field(default_factory=dict)
    scaling: UserScaling | None = None
    report: Report | None = None
    solution: tuple[Task, Point] | None = None
    solving: bool = False
    view: Any = None

    def __post_init__(self) -> None:
        self.host = Host()
        self.latest_model: Model | None = None

    def model(self, n: int) -> Model:
        if self.latest_model is None or self.latest_model.n != n:
            self.host = Host()
            self.latest_model = Model(
                self.source.callbacks, *self.source.bound_vectors(n), self.source.names, self.source.facts
            )
        return self.latest_model.with_bounds(*self.source.bound_vectors(n), self.source.facts)

    def task(self, x0: Any) -> Task:
        x0 = as_finite_vector(x0, "x0", self.source.n)
        if not x0.size:
            raise InputError("x0 is empty; the problem needs at least one variable")
        self.check_sizes(x0.size)
        is_old = is_before_3_14(choose_engine(self.options.engine)[0])
        settings = Settings.collect(self.ipopt_options, self.scaling, is_old)
        return Task.of(self.model(x0.size), self.maximising(settings) if self.maximize else settings, x0)

    def maximising(self, settings: Settings) -> Settings:
        """The model decides the sense. No scale factor changes it, wherever that was set."""
        factor = -settings.sense * settings.number("obj_scaling_factor")
        if "obj_scaling_factor" in settings.from_file:
            settings = with_file_applied(choose_engine(self.options.engine)[1], settings)
        return replace(settings, added=settings.added | {"obj_scaling_factor": factor})

    def own_start(self) -> Any:
        start = (
            self.wrapped.x_init() if is_pynumero_problem(self.wrapped) else getattr(self.wrapped, "x0", None)
        )
        if start is None:
            raise InputError("the problem has no x0 of its own; pass a start")
        return start

    def check_sizes(self, n: int) -> None:
        self.options.check_indices(n, self.source.m)
        if self.scaling and self.scaling.variables is not None:
            as_finite_vector(self.scaling.variables, "x_scaling", n)

    def observe(self, view: Any, progress: tuple[Any, ...]) -> bool:
        self.view = view
        try:
            answer = self.source.callbacks.intermediate(*progress)
        finally:
            self.view = None
        return answer is None or bool(answer)

    def query(self, name: str, scaled: bool) -> dict[str, Floats] | None:
        if not self.solving:
            raise RuntimeError(
                f"{name} can only be called during a call to solve; "
                "call it from `intermediate`, which runs during solve()"
            )
        return None if self.view is None else getattr(self.view, name)(scaled)


class _LatestReport:
    """The report of the latest `solve` or `presolve`. Unlike a property, it leaves a subclass the name."""

    def __get__(self, problem: Any, _owner: Any = None) -> Report | None:
        return None if problem is None else problem._Problem__wrapper.report


class Problem:
    """A drop-in for `cyipopt.Problem`. Presolve's options are keywords, or one `options=`."""

    diagnostics = _LatestReport()

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
        *,
        options: PresolveOptions | None = None,
        **presolve_options: Any,
    ) -> None:
        resolved = resolve_options(default_options() if options is None else options, presolve_options)
        bounds = dict(zip(BOUND_NAMES, (lb, ub, cl, cu), strict=True))
        self.__attach(
            Source.of(self if problem_obj is None else problem_obj, n, m, bounds), resolved, problem_obj
        )

    def __attach(self, source: Source, options: PresolveOptions, wrapped: Any) -> None:
        choose_engine(options.engine)
        self.__wrapper = _Wrapper(source, options, wrapped)
        if source.n is not None:
            self.__wrapper.check_sizes(source.n)
            self.__wrapper.model(source.n)

    @classmethod
    def _wrap(
        cls, problem: Any, n: Any, m: Any, bounds: dict[str, Any], options: PresolveOptions
    ) -> "Problem":
        nlp = cls.__new__(cls)
        if isinstance(problem, Problem):
            inner = problem.__wrapper
            source = inner.source.with_bounds(bounds)
            nlp.__attach(source, options, problem)
            nlp.__wrapper = replace(
                inner, source=source, options=options, wrapped=problem, report=None, solution=None
            )
            nlp.__wrapper.ipopt_options = dict(inner.ipopt_options)
            return nlp
        nlp.__attach(Source.of(problem, n, m, bounds), options, problem)
        nlp.__wrapper.maximize = getattr(problem, "maximize", False) is True
        if is_pynumero_problem(problem) and any(part is not None for part in problem.scaling_factors() or ()):
            objective, variables, rows = problem.scaling_factors()
            nlp.set_problem_scaling(1.0 if objective is None else objective, variables, rows)
        return nlp

    def _inherit_plan(self, other: "Problem", n: int) -> None:
        """Its plan is checked against our numbers before use, as it would be for another solve of its own."""
        ours, theirs = self.__wrapper, other.__wrapper
        if ours.options == theirs.options and ours.model(n).has_structure_of(theirs.latest_model):
            ours.host = theirs.host

    def _use_host(self, host: Host) -> None:
        self.__wrapper.host = host

    def add_option(self, keyword: str | bytes, val: OptionValue | bytes) -> None:
        """Set an Ipopt option."""
        name, value = checked_option(choose_engine(self.__wrapper.options.engine)[1], keyword, val)
        self.__wrapper.ipopt_options[name] = value

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Scale factors in the user's indices. They count under `nlp_scaling_method=user-scaling`."""
        source = self.__wrapper.source
        objective = float(as_finite_vector(obj_scaling, "obj_scaling", 1, "objective")[0])
        variables = None if x_scaling is None else as_finite_vector(x_scaling, "x_scaling", source.n)
        rows = None if g_scaling is None else as_finite_vector(g_scaling, "g_scaling", source.m, "constraint")
        # Ipopt would swap the limits under a negative factor, and divide by a zero.
        variables, rows = (
            None if part is None else np.where(part > 0, part, 1.0) for part in (variables, rows)
        )
        self.__wrapper.scaling = UserScaling(objective or 1.0, variables, rows)

    # The names that older versions of cyipopt still have.
    addOption, setProblemScaling = add_option, set_problem_scaling

    def set_bounds(self, **bounds: Any) -> None:
        """Replace any of `lb`, `ub`, `cl` and `cu` for the following solves. None means unbounded."""
        if unknown := bounds.keys() - set(BOUND_NAMES):
            raise TypeError(f"set_bounds takes lb, ub, cl and cu, not {min(unknown)!r}")
        self.__wrapper.source = self.__wrapper.source.with_bounds(bounds)

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Floats, dict[str, Any]]:
        """Return `(x, info)` as cyipopt does, with the report under `info["presolve"]`."""
        wrapper = self.__wrapper
        task, note = wrapper.task(x), None
        if wrapper.options.enabled and wrapper.options.kkt_solver != "ipopt":
            settings, note = without_missing_hsl(wrapper.options.engine, task.settings)
            task = replace(task, settings=settings) if note else task
        start = point_from(task.x0, task.model.m, {"lagrange": lagrange, "zl": zl, "zu": zu})
        observer = wrapper.observe if wrapper.source.callbacks.intermediate else None
        wrapper.solution = None
        with self.__solving():
            verdict, report = solve(task, wrapper.options, start, observer, wrapper.host)
        outcome, message = verdict.outcome, status_message(verdict.status)
        if verdict.status in SUCCESSES:
            wrapper.solution = task, deepcopy(outcome.point)
        elif verdict.status == FAILED_CHECK and verdict.setback:
            message = verdict.setback.message.encode()
        elif verdict.invalid:
            message += f" Here {verdict.invalid.text}.".encode()
        wrapper.report, report.notes = report, [note, *report.notes] if note else report.notes
        publish(report, wrapper.options, verdict.status)
        info = solution_info(outcome.point, outcome.objective, outcome.g)
        return info["x"], info | {"status": outcome.status, "status_msg": message, "presolve": report}

    def presolve(self, x0: Any) -> Presolved:
        """Reduce the problem around the start `x0` without solving it."""
        wrapper = self.__wrapper
        task = wrapper.task(x0)
        presolved = presolve(task, wrapper.options)
        if wrapper.options.diagnostics:
            report_rank(task, presolved.stack, presolved.report)
            print(presolved.report, file=sys.stderr)
        wrapper.report = presolved.report
        return Presolved(task, presolved.stack, presolved.report)

    def sensitivity(self) -> "Sensitivity":
        """The reduced Hessian, second-order conditions and derivatives of the latest solution."""
        from ..analysis.sensitivity import Sensitivity

        if self.__wrapper.solution is None:
            raise RuntimeError("sensitivity() needs a solution; call solve() first, and check its status")
        return Sensitivity(*self.__wrapper.solution, self.__wrapper.options.max_dense_megabytes)

    def analyze(self, x0: Any = None) -> "Analysis":
        """The structure of the problem and what presolve makes of it. `x0` defaults to the problem's own."""
        from ..analysis.analysis import Analysis

        wrapper = self.__wrapper
        return Analysis(wrapper.task(wrapper.own_start() if x0 is None else x0), wrapper.options)

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        """From `intermediate`: the iterate and multipliers in the user's space."""
        return self.__wrapper.query("get_current_iterate", scaled)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        """From `intermediate`: the KKT residuals in the user's space."""
        return self.__wrapper.query("get_current_violations", scaled)

    def close(self) -> None:
        """Nothing to do: Ipopt's memory and files are released at the end of each solve."""

    @contextmanager
    def __solving(self) -> Iterator[None]:
        """A wrapped subclass asks itself for the current iterate, so it is lent our answers."""
        wrapper = self.__wrapper
        wrapped = wrapper.wrapped
        solves_itself = is_built_problem(wrapped) or isinstance(wrapped, Problem)
        attributes = getattr(wrapped, "__dict__", {}) if solves_itself else {}
        lent = [name for name in _QUERIES if name not in attributes]
        attributes.update({name: getattr(self, name) for name in lent})
        wrapper.solving = True
        try:
            yield
        finally:
            wrapper.solving = False
            for name in lent:
                del attributes[name]


def wrap_with_presolve(
    problem: Any,
    *,
    n: int | None = None,
    m: int | None = None,
    options: PresolveOptions | None = None,
    **keywords: Any,
) -> Problem:
    """Give a cyipopt problem presolve. The result has every method of `cyipopt.Problem`.

    `problem` is a problem object, a built `cyipopt.Problem`, a PyNumero `CyIpoptProblemInterface`
    or what `read_model` returns. The keywords are the bounds `lb`, `ub`, `cl` and `cu`, which
    default to the problem's attributes of those names, and the fields of `PresolveOptions`.
    """
    bounds = {name: keywords.pop(name) for name in BOUND_NAMES if name in keywords}
    resolved = resolve_options(default_options() if options is None else options, keywords)
    return Problem._wrap(problem, n, m, bounds, resolved)
