"""One `nlpsol` problem in its forms: as the user gave it, and as our runs see it. Threads share it."""

from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ..ipopt.hsl import without_missing_hsl
from ..ipopt.linear_solver import choose_linear_solver
from ..model.problem import Names
from ..model.settings import OptionValue
from ..numerics.interrupts import keeping_interrupts
from ..plan.options import PresolveOptions
from .call_graph import reached_from
from .dictionaries import ipopt_settings, run_options
from .differentiation import choose, chooses_evaluation
from .graph import ExpressionGraph
from .originals import casadis_nlpsol
from .problem import FUNCTIONS
from .simple_bounds import SimpleBounds

# These have done their work once the solver's functions exist.
_OF_CONSTRUCTION = ("expand", "postpone_expand", "jit", "compiler", "jit_options", "cache")


class Formulation:
    """`first` is CasADi's solver for a first run on the original, and supplies the functions for all."""

    def __init__(self, name: str, nlp: Any, options: PresolveOptions, opts: dict[str, Any]) -> None:
        self.name, self.opts, self._given = name, opts, nlp
        self.settings, self._run_opts = ipopt_settings(opts, options.engine), run_options(opts)
        self.hsl_note = None
        if options.enabled and options.kkt_solver != "ipopt":
            self.settings, self.hsl_note = without_missing_hsl(options.engine, self.settings)
        self.simple_bounds: SimpleBounds | None = None
        kind = _kind_of(nlp)
        if kind and opts.get("detect_simple_bounds"):
            self.simple_bounds = SimpleBounds(nlp, kind, bool(opts.get("expand")))
            nlp = self.simple_bounds.nlp
            if "cache" in opts:
                self._run_opts["cache"] = self.simple_bounds.without_their_rows(opts["cache"])
            if "equality" in opts:
                self._run_opts["equality"] = [opts["equality"][row] for row in self.simple_bounds.others]
        # Otherwise CasADi gets the dictionary itself.
        oracle = _oracle(nlp, kind) if kind and options.enabled and not chooses_evaluation(opts) else None
        self._as_written = nlp if oracle is None else oracle
        has_hessian = self.settings.text("hessian_approximation") != "limited-memory"
        self.differentiation = chosen = choose(self._as_written, options, opts, has_hessian)

        is_native = options.enabled and options.engine == "casadi"
        self.plug = choose_linear_solver(
            options.kkt_solver if is_native else "ipopt", "casadi", self.settings
        ).options
        self.first = self._construct(chosen.nlp, self._run_opts | chosen.opts, self.plug)
        self.input_sizes = [self.first.nnz_in(k) for k in range(self.first.n_in())]
        self.names = Names()
        if self.simple_bounds:
            self.names = Names(rows=[f"g[{row}]" for row in self.simple_bounds.others])
            self.input_sizes[4] = self.input_sizes[5] = self.input_sizes[7] = (
                self.simple_bounds.is_simple.size
            )
        n, parameters, _, _, m = self.input_sizes[:5]
        self.output_sizes = [n, 1, m, n, m, parameters]

    def portable(self) -> tuple[Any, bool]:
        """The user's problem in a form that can be pickled, and whether it was a dictionary."""
        kind = _kind_of(self._given)
        if kind or isinstance(self._given, casadi.NlpBuilder):
            return _oracle(self._given, kind) if kind else self.plain.oracle(), True
        return self._given, False

    def rebuilt(self, changes: dict[str, OptionValue], hook: Any, is_last_resort: bool) -> Any:
        """CasADi's solver with other options. The last resort is the user's graph, with its derivatives."""
        hooked = {} if hook is None else {"iteration_callback": hook}
        is_other_graph = is_last_resort and not self.differentiation.is_as_written
        if not (changes or hooked or self.plug or is_other_graph):
            return self.first
        source = self._last_resort if is_other_graph else self.first
        functions = {name: source.get_function(name) for name in FUNCTIONS if source.has_function(name)}
        opts = {key: value for key, value in self._run_opts.items() if key not in _OF_CONSTRUCTION}
        return self._construct(source.oracle(), opts | hooked | {"cache": functions}, changes)

    @cached_property
    def plain(self) -> Any:
        """What `casadi.nlpsol` would have returned."""
        return casadis_nlpsol(self.name, "ipopt", self._given, self._without_output_file(self.opts))

    @cached_property
    def differentiable(self) -> Any:
        """CasADi has no derivatives under `detect_simple_bounds`, and they need no solve."""
        if not self.simple_bounds:
            return self.plain
        opts = self._without_output_file(self.opts) | {"detect_simple_bounds": False}
        return casadis_nlpsol(self.name, "ipopt", self._given, opts)

    @cached_property
    def graph(self) -> ExpressionGraph:
        return ExpressionGraph(self.first, self.differentiation.shapes)

    @cached_property
    @keeping_interrupts()
    def lagrangian_gradient(self) -> Any:
        """(x, p, lam_f, lam_g) to the gradients in x and p, as the last two outputs, if that exists."""
        if "nlp_grad" in (cache := self.opts.get("cache", {})):
            return cache["nlp_grad"]
        if shapes := self.differentiation.shapes:
            return shapes.lagrangian_gradient
        # CasADi's lam_p leaves out the simple rows too.
        oracle, outputs = self.first.oracle(), ["f", "g", "grad:gamma:x", "grad:gamma:p"]
        if oracle.is_a("SXFunction") and not self.calculates_lam_x:
            return _gradient_in_parameters(oracle)
        if oracle.is_a("SXFunction") or oracle.is_a("MXFunction"):
            outputs = outputs[2:] if self.calculates_lam_x else outputs[3:]
        try:
            return oracle.factory("nlp_grad", ["x", "p", "lam:f", "lam:g"], outputs, {"gamma": ["f", "g"]})
        except RuntimeError:
            return None

    @property
    def calls_python(self) -> bool:
        inside = reached_from(self.first.oracle(), self.first)
        return any(function.class_name() == "CallbackInternal" for function in inside)

    @cached_property
    def calculates_lam_x(self) -> bool:
        return bool(self.opts.get("calc_lam_x") or self.opts.get("calc_multipliers"))

    @cached_property
    def _last_resort(self) -> Any:
        return self._construct(self._as_written, self._run_opts, {})

    def _construct(self, nlp: Any, opts: dict[str, Any], changes: dict[str, OptionValue]) -> Any:
        return casadis_nlpsol(self.name, "ipopt", nlp, opts | {"ipopt": self.settings.added | changes})

    def _without_output_file(self, opts: dict[str, Any]) -> dict[str, Any]:
        """Constructing a solver would empty it."""
        return opts | {"ipopt.file_append": "yes"} if self.settings.flag("file_append") else opts


def as_dictionary(oracle: Any) -> dict[str, Any]:
    inputs = oracle.sx_in() if oracle.is_a("SXFunction") else oracle.mx_in()
    return dict(zip("xpfg", [*inputs, *oracle.call(inputs, True)], strict=True))


def _gradient_in_parameters(oracle: Any) -> Any:
    """Parameters often enter few rows, and only those need be differentiated."""
    x, p = oracle.sx_in()
    outputs = casadi.veccat(*oracle.call([x, p]))
    weights = casadi.SX.sym("lam", outputs.numel())
    used = np.flatnonzero(casadi.which_depends(outputs, p, 1, True)).tolist()
    gradient = casadi.gradient(casadi.dot(weights[used, 0], outputs[used, 0]), p)
    return casadi.Function("nlp_grad", [x, p, weights[0], weights[1:, 0]], [gradient])


def _kind_of(nlp: Any) -> Any:
    """SX or MX for a dictionary of expressions. CasADi itself takes, or complains about, anything else."""
    if not isinstance(nlp, dict) or not nlp.keys() <= set("xpfg"):
        return None
    x = nlp.get("x")
    # The structures of casadi.tools convert themselves.
    kinds = (casadi.SX, casadi.MX)
    return next((kind for kind in kinds if isinstance(getattr(x, "master", x), kind)), None)


def _oracle(nlp: dict[str, Any], kind: Any) -> Any:
    """None if the problem is malformed."""
    try:
        x, p, f, g = (kind(nlp.get(key, kind())) for key in "xpfg")
        outputs = [kind(0) if f.is_empty() else f, kind(0, 1) if g.is_empty() else g]
        return casadi.Function("nlp", [x, p], outputs, ["x", "p"], ["f", "g"])
    except (RuntimeError, NotImplementedError):
        return None
