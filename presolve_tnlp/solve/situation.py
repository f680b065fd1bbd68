"""What the policy knows of a call. The look stops at the first count that shows there is little to find."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.errors import try_at
from ..model.limits import excess
from ..model.task import Task
from ..numerics.refinement import fewest_colours
from ..plan.options import PresolveOptions
from .host import Host
from .thresholds import FEW_FREEDOMS, LEAST_SAVING_SIZE, SLIGHT_SHARE, SURE_SHARE, WELL_STARTED


@dataclass(frozen=True)
class Situation:
    """The default is a problem that is best left as it is, under default options."""

    is_enabled: bool = True
    has_rules: bool = True
    # Why no rule may run, although some are on.
    obstacle: str | None = None
    has_fallback: bool = True
    names_all_rules: bool = False
    names_a_rule: bool = False
    # Whether other pivots than the first choice may be tried.
    may_restart: bool = True
    may_initialize: bool = True
    initializes_first: bool = False
    # Nonlinear, and without a degree of freedom.
    is_square: bool = False
    # A tiny square problem, for a host whose users count on Ipopt's own answer.
    is_left_to_ipopt: bool = False
    is_tiny: bool = False
    is_refused: bool = False
    saving_is_sure: bool = False
    # Whether a reduced run would take another path, and so might get past a stall.
    has_another_path: bool = False
    has_hessian: bool = True
    has_expressions: bool = False
    wants_a_point: bool = False


def situation_of(task: Task, options: PresolveOptions, host: Host, may_look: bool = True) -> Situation:
    """Only the look calls the user's functions."""
    model, sizes = task.model, host.sizes
    obstacle = obstacle_to_rules(task) if options.enabled else None
    has_rules = options.enabled and not (obstacle or options.uses_no_rule)
    size, freedom = task.limits.kkt_size(model.m)
    is_tiny = model.n + model.m <= sizes.tiny and (freedom < model.n or not host.has_own_solver)
    is_left_to_ipopt = is_tiny and freedom <= 0 and not host.reduces_tiny_squares
    is_tiny = is_tiny and not is_left_to_ipopt
    is_open = has_rules and may_look and not (is_tiny or options.names_all_rules) and model.m > 0
    is_watched = is_open and size >= sizes.least_watched
    short = _short_rows(task) if is_watched else _ShortRows()
    return Situation(
        is_enabled=options.enabled,
        has_rules=has_rules,
        obstacle=obstacle,
        has_fallback=options.fallback,
        names_all_rules=options.names_all_rules,
        names_a_rule=not (is_tiny or options.only_named.uses_no_rule),
        may_restart=options.aggregation == "auto" and not options.reduced_space,
        may_initialize=has_rules and options.auxiliary and options.initialize is not False,
        initializes_first=options.initialize is True,
        is_left_to_ipopt=is_left_to_ipopt,
        is_square=freedom <= 0 and _is_equations(task),
        is_tiny=is_tiny,
        is_refused=bool(np.count_nonzero(task.limits.is_equality[: model.m]) > model.n),
        saving_is_sure=is_open and size >= sizes.least_reduced and _saving_is_sure(task, host, short),
        has_another_path=is_watched and (freedom <= 0 or short.without_fill >= 4 * SLIGHT_SHARE),
        has_hessian=task.uses_hessian,
        has_expressions=model.facts.expressions is not None,
        wants_a_point=host.has_own_solver,
    )


def situation_without_a_look(task: Task, options: PresolveOptions, host: Host) -> Situation | None:
    """That of a problem too small for one follows from which of its limits are equal."""
    if task.model.n + 2 * task.model.m >= host.sizes.least_reduced:
        return None
    return host.kept(task.limits.is_equality.tobytes(), lambda: situation_of(task, options, host))


def obstacle_to_rules(task: Task) -> str | None:
    settings = task.settings
    if settings.text("derivative_test") != "none":
        return "No rule ran, so that derivative_test shows your own indices. Remove it to let them run."
    if settings.number("mu_target") > 0:
        return "No rule ran: with mu_target > 0 every bound shapes the solution. Set it to 0 to let them run."
    if settings.differenced:
        return "No rule ran: finite differences hide which slopes are constant. Supply exact derivatives."
    return None


class _ShortRows(NamedTuple):
    """The shares of the KKT matrix that go with rows about one variable, and also with equalities of two."""

    single: float = 0.0
    without_fill: float = 0.0
    has_empty_equality: bool = False


def _is_equations(task: Task) -> bool:
    """Many inequalities choose among the roots, which the stages cannot do."""
    equalities = int(np.count_nonzero(task.limits.is_equality[: task.model.m]))
    return equalities > (1 - SLIGHT_SHARE) * task.model.m and not task.is_declared_linear


def _short_rows(task: Task) -> _ShortRows:
    model, count = task.model, np.count_nonzero
    lengths = np.bincount(model.entry_rows, ~task.fixed[model.entry_columns], model.m)
    of_equalities, share = (
        lengths[task.limits.is_equality[: model.m]],
        2 / max(1, task.limits.kkt_size(model.m)[0]),
    )
    single = share * int(count(lengths <= 1))
    return _ShortRows(single, single + share * int(count(of_equalities == 2)), not of_equalities.all())


def _saving_is_sure(task: Task, host: Host, short: _ShortRows) -> bool:
    size, freedom = task.limits.kkt_size(task.model.m)
    is_large = size >= LEAST_SAVING_SIZE
    # An equality without variables makes every matrix singular.
    if is_large and (short.single >= SURE_SHARE or short.has_empty_equality):
        return True
    if (entries := host.constant_entries(task)) is not None:
        # Eliminating linear rows leaves Newton's steps as they were.
        return _seems_symmetric(task, entries)
    # A square model is as a rule well started, or else needs the rescue soon.
    is_short = is_large and freedom > 0 and short.without_fill >= SURE_SHARE
    return is_short and not (freedom <= FEW_FREEDOMS and _is_well_started(task))


def _seems_symmetric(task: Task, entries: Floats) -> bool:
    """Slopes of the objective count unless an uneven start could be all that makes them differ."""
    model = task.model
    if (at := task.at_start) is None:
        return False
    costs = at.gradient * (task.is_declared_linear or np.ptp(task.start) == 0)
    keys = np.vstack([task.limits.exact, np.append(np.full(model.m, np.inf), costs)])
    graph = model.entry_rows, model.m + model.entry_columns, entries
    return fewest_colours(*graph, keys, most=keys.shape[1] / 2)[1] and _seems_quadratic(task)


def _seems_quadratic(task: Task) -> bool:
    if not task.uses_hessian or task.is_declared_linear:
        return True
    here, nearby = (
        try_at(task.model.hessian, x, np.zeros(task.model.m), 1.0) for x in (task.start, task.nearby)
    )
    return here is not None and nearby is not None and np.array_equal(here, nearby)


def _is_well_started(task: Task) -> bool:
    """A start that satisfies most rows comes from an earlier solve."""
    m = task.model.m
    if (g := try_at(task.model.constraints, task.x0.clip(*task.bounds))) is None:
        return False
    holds = excess(g, task.limits.exact[:, :m]) <= 100 * task.feasibility_tolerance[:m]
    return bool(holds.mean() >= WELL_STARTED)
