"""Presolve's own options. Ipopt's go through `add_option`."""

import difflib
import operator
from collections.abc import Iterable, Mapping
from dataclasses import InitVar, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Mask, as_indices, mask_of
from .registry import LINEAR_RULES, RULES, Tier

STRATEGIES = ("auto", "none", "ld1", "ecd2", "ld2", "d2", "gr", "lm")
_CHOICES = {
    "auxiliary_coupling": ("auto", "none", "safe", "aggressive"),
    "aggregation": STRATEGIES,
    "kkt_solver": ("auto", "builtin", "condensed", "ipopt"),
    "engine": ("auto", "cyipopt", "casadi"),
    "derivatives": ("auto", "casadi"),
}
_INDEX_LISTS = ("linear_constraints", "controls", "states", "keep_variables", "keep_constraints")
# Giving one of these its default value asks for a rule that would otherwise run only where it pays.
_RULES_BY_NAME = {"auxiliary": True, "aggregation": "auto", "linear": True, "symmetry": True}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PresolveOptions:
    """Each field is also a keyword of the wrappers; docs/options.md describes them.

    A rule that was named counts in comparisons and shows in the repr, since it changes the solve.
    """

    enabled: bool = True
    auxiliary: bool = True
    auxiliary_coupling: str = "auto"
    aggregation: str = "auto"
    linear: bool = True
    rules: Mapping[str, bool] | Iterable[tuple[str, bool]] = ()
    linear_constraints: Iterable[int] = ()
    symmetry: bool = True
    vertex: bool = False
    reduced_space: bool = False
    controls: Iterable[int] = ()
    states: Iterable[int] = ()
    max_dense_megabytes: int = 2048
    keep_variables: Iterable[int] = ()
    keep_constraints: Iterable[int] = ()
    fallback: bool = True
    diagnostics: bool = False
    engine: str = "auto"
    kkt_solver: str = "auto"
    initialize: bool | str = "auto"
    derivatives: str = "auto"
    # `replace` passes every field, so it also carries over which ones were really given.
    _named: InitVar[frozenset[str] | None] = None

    def __new__(cls, **given: Any) -> "PresolveOptions":
        options, carried = super().__new__(cls), given.get("_named")
        names = _RULES_BY_NAME.keys() & (given if carried is None else carried)
        object.__setattr__(options, "_named", frozenset(names))
        return options

    def __post_init__(self, _named: frozenset[str] | None) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name in _CHOICES:
                if not isinstance(value, str) or value not in _CHOICES[name]:
                    raise ValueError(
                        f"{name}={value!r} is not valid; choose from {', '.join(_CHOICES[name])}"
                    )
            elif name == "initialize":
                is_auto = isinstance(value, str) and value == "auto"
                object.__setattr__(self, name, value if is_auto else _as_switch(name, value, "'auto', "))
            elif isinstance(field.default, bool):
                object.__setattr__(self, name, _as_switch(name, value))
            elif name == "rules":
                object.__setattr__(self, name, _as_rule_switches(value))
            elif name in _INDEX_LISTS:
                object.__setattr__(self, name, _as_index_tuple(name, value))
            elif not isinstance(value, int | np.integer) or value < 1:
                raise ValueError(f"{name}={value!r} is not valid; use a positive whole number")
        if self.controls and self.states:
            raise ValueError("name the controls or the states, not both")
        if (self.controls or self.states) and not (self.reduced_space or self.kkt_solver == "condensed"):
            raise ValueError(
                "controls and states have no effect without reduced_space=True or kkt_solver='condensed'"
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PresolveOptions) and self._chosen == other._chosen

    def __hash__(self) -> int:
        return hash(tuple(self._chosen.items()))

    def __repr__(self) -> str:
        return f"PresolveOptions({', '.join(f'{name}={value!r}' for name, value in self._chosen.items())})"

    @cached_property
    def _chosen(self) -> dict[str, Any]:
        """The fields that were named or differ from their defaults."""
        own = vars(self)
        return {
            f.name: own[f.name] for f in fields(self) if own[f.name] != f.default or f.name in own["_named"]
        }

    def check_indices(self, n: int, m: int) -> None:
        for name in _INDEX_LISTS:
            if indices := getattr(self, name):
                as_indices(indices, name, m if "constraints" in name else n)

    @cached_property
    def names_all_rules(self) -> bool:
        whole = {"linear", "aggregation", "rules", "linear_constraints", "reduced_space"}
        return bool(whole & self._chosen.keys())

    @property
    def names_blocks(self) -> bool:
        return self._chosen.get("auxiliary", "auxiliary_coupling" in self._chosen)

    @cached_property
    def only_named(self) -> "PresolveOptions":
        """Without the rules that are only on by default."""
        if self.names_all_rules:
            return self
        auxiliary = self.names_blocks or (self.auxiliary and self.initialize is True)
        symmetry = self._chosen.get("symmetry", False)
        return replace(self, auxiliary=auxiliary, symmetry=symmetry, aggregation="none", linear=False)

    @property
    def uses_no_rule(self) -> bool:
        aggregates, switches = self.aggregation != "none", dict(self.rules).values()
        return not (
            self.linear
            or self.auxiliary
            or self.symmetry
            or aggregates
            or self.reduced_space
            or any(switches)
        )

    def uses(self, rule: str) -> bool:
        """Is the rule of this name switched on?"""
        if rule in (switches := dict(self.rules)):
            return switches[rule]
        aggregates = self.aggregation != "none"
        if RULES[rule].tier is Tier.CLEAN_UP:
            return self.linear or self.auxiliary or aggregates
        derived = {
            "aggregation": aggregates,
            "auto": self.linear and self.aggregation == "auto",
            "off": False,
        }
        return (vars(self) | derived)[RULES[rule].switch]


def named_controls(options: PresolveOptions, fixed: Mask) -> Mask | None:
    """No rule may remove these."""
    if options.controls:
        return mask_of(np.array(options.controls), fixed.size) & ~fixed
    return ~mask_of(np.array(options.states), fixed.size) & ~fixed if options.states else None


def resolve_options(options: PresolveOptions | None, keywords: Mapping[str, Any]) -> PresolveOptions:
    """Keywords win over the fields of `options`."""
    if options is not None and not isinstance(options, PresolveOptions):
        raise TypeError(
            f"options must be a PresolveOptions, not {type(options).__name__}; pass single presolve options "
            "as keywords, and Ipopt's through add_option()"
        )
    known = [field.name for field in fields(PresolveOptions)]
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else "Ipopt's options go through add_option()"
            raise TypeError(f"unknown presolve option {name!r}; {hint}")
    if options is None:
        return PresolveOptions(**keywords)
    return replace(options, **keywords, _named=vars(options)["_named"] | keywords.keys())


def _as_switch(name: str, value: Any, others: str = "") -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name}={value!r} is not valid; use {others}True or False")
    return bool(value)


def _as_rule_switches(value: Any) -> tuple[tuple[str, bool], ...]:
    try:
        switches = dict(value)
    except (TypeError, ValueError):
        raise TypeError(f"rules must map rule names to True or False, not {value!r}") from None
    for name in switches:
        if name not in LINEAR_RULES:
            raise ValueError(f"rules: unknown rule {name!r}; choose from {', '.join(LINEAR_RULES)}")
    return tuple(sorted((name, _as_switch(f"rules[{name!r}]", switch)) for name, switch in switches.items()))


def _as_index_tuple(name: str, values: Any) -> tuple[int, ...]:
    try:
        items = list(values)
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise TypeError
        indices = tuple(operator.index(item) for item in items)
    except TypeError:
        raise TypeError(f"{name} must be a list of integer indices, not {values!r}") from None
    if any(index < 0 for index in indices):
        raise ValueError(f"{name}: index {min(indices)} is out of range; indices count from 0")
    return indices
