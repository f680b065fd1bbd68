"""Which form of the user's graph CasADi's solver gets, and whose derivatives."""

from dataclasses import dataclass, field
from typing import Any

import casadi

from ..plan.options import PresolveOptions
from ..shapes.functions import ShapeFunctions
from ..shapes.tape import Declined
from .expansion import NODE_COST, Expander

# Below this many operations, CasADi differentiates a graph in less time than it takes to find its shapes.
FEWEST_OPERATIONS = 1500
# With these, the user has chosen how every function of the model is made or evaluated.
_OWN_EVALUATION = (
    "jit", "cache", "common_options", "specific_options", "oracle_options", "monitor", "regularity_check",
)  # fmt: skip
_OWN_DERIVATIVES = ("grad_f", "jac_g", "hess_lag")


@dataclass(frozen=True)
class Differentiation:
    """CasADi's solver is built from `nlp`, with `opts` added. `note` says why there are no `shapes`."""

    nlp: Any
    is_as_written: bool = True
    note: str | None = None
    shapes: ShapeFunctions | None = None
    opts: dict[str, Any] = field(default_factory=dict)


def chooses_evaluation(opts: dict[str, Any]) -> bool:
    return any(map(opts.get, _OWN_EVALUATION))


def choose(nlp: Any, options: PresolveOptions, opts: dict[str, Any], has_hessian: bool) -> Differentiation:
    """Only a Function is looked into."""
    wants_shapes = options.enabled and options.derivatives == "auto"
    own = next((name for name in (*_OWN_EVALUATION, *_OWN_DERIVATIVES) if opts.get(name)), None)
    note = _note(f"the option {own} is set") if own and wants_shapes else None
    if not (options.enabled and _is_plain_graph(nlp)) or own in _OWN_EVALUATION:
        return Differentiation(nlp, note=note)
    expander, is_expanded = Expander(), bool(opts.get("expand"))
    if wants_shapes and not own:
        try:
            scalar = expander.expanded(nlp) if is_expanded else _if_worth_expanding(nlp, expander)
            if scalar is not None and scalar.n_instructions() >= FEWEST_OPERATIONS:
                shapes = ShapeFunctions(scalar if is_expanded else nlp, scalar, has_hessian)
                given = {"cache": shapes.for_solver(), "expand": False}
                return Differentiation(nlp, False, None, shapes, given)
        except Declined as reason:
            note = _note(str(reason))
        except Exception as error:
            if not options.fallback:
                raise
            note = _note(f"ours failed with {error!r}")
    better = nlp if is_expanded else expander.cheaper_form(nlp)
    return Differentiation(better, better is nlp, note)


def _is_plain_graph(nlp: Any) -> bool:
    """CasADi has the complaints about anything else."""
    return (
        isinstance(nlp, casadi.Function)
        and nlp.class_name() in ("SXFunction", "MXFunction")
        and (nlp.name_in(), nlp.name_out(), nlp.has_free()) == (["x", "p"], ["f", "g"], False)
        and all(nlp.is_diff_in() + nlp.is_diff_out())
    )


def _if_worth_expanding(oracle: Any, expander: Expander) -> Any:
    if oracle.is_a("SXFunction"):
        return oracle
    count = expander.count(oracle)
    if min(count.operations, NODE_COST * count.steps) < FEWEST_OPERATIONS:
        return None
    if obstacle := expander.obstacle(oracle):
        raise Declined(obstacle)
    return expander.expanded(oracle)


def _note(reason: str) -> str:
    return f"CasADi differentiates the graph, because {reason}."
