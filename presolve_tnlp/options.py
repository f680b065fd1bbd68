"""Presolve's own options. Ipopt's go through `add_option`."""

import difflib
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

_CHOICES = {
    "auxiliary_coupling": ("auto", "none", "safe", "aggressive"),
    "aggregation": ("auto", "none", "ld1", "ecd2", "ld2", "d2", "gr", "lm"),
    "engine": ("auto", "cyipopt", "casadi"),
}


@dataclass(frozen=True, kw_only=True)
class PresolveOptions:
    """Each field is also a keyword of the wrappers; docs/options.md describes them."""

    enabled: bool = True
    auxiliary: bool = True
    auxiliary_coupling: str = "auto"
    aggregation: str = "auto"
    keep_variables: Iterable[int] = ()
    keep_constraints: Iterable[int] = ()
    fallback: bool = True
    diagnostics: bool = False
    engine: str = "auto"

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name in _CHOICES:
                if not isinstance(value, str) or value not in _CHOICES[name]:
                    raise ValueError(
                        f"{name}={value!r} is not valid; choose from {', '.join(_CHOICES[name])}"
                    )
            elif isinstance(field.default, bool):
                if not isinstance(value, int | np.bool_) or value not in (0, 1):
                    raise TypeError(f"{name}={value!r} is not valid; use True or False")
                object.__setattr__(self, name, bool(value))
            elif isinstance(field.default, tuple):
                object.__setattr__(self, name, _as_index_tuple(name, value))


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
    return replace(options or PresolveOptions(), **keywords)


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
