"""CasADi's option dictionaries, nested or dotted."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..ipopt import choose_engine
from ..ipopt.option_types import typed_option
from ..model.settings import Settings
from ..plan.options import PresolveOptions, resolve_options


def split_options(opts: Any) -> tuple[PresolveOptions, dict[str, Any]]:
    """Ours, and a copy of the rest for CasADi."""
    if not isinstance(opts, Mapping):
        raise TypeError(f"opts must be a dictionary, not {type(opts).__name__}")
    rest = {
        key: value for key, value in opts.items() if key != "presolve" and not key.startswith("presolve.")
    }
    keywords = {
        key.removeprefix("presolve."): value for key, value in opts.items() if key.startswith("presolve.")
    }
    given = opts.get("presolve", {})
    if isinstance(given, Mapping):
        options = resolve_options(None, {**given, **keywords})
    elif isinstance(given, PresolveOptions):
        options = resolve_options(given, keywords)
    elif isinstance(given, bool):
        options = resolve_options(None, {"enabled": given, **keywords})
    else:
        raise TypeError(f'opts["presolve"] must be a dictionary, a PresolveOptions or a bool, not {given!r}')
    return replace(options, engine="casadi") if options.engine == "auto" else options, rest


def ipopt_settings(opts: Mapping[str, Any], engine: str) -> Settings:
    """CasADi converts between numeric types, and lets the environment choose the linear solver."""
    given = {
        key.removeprefix("ipopt."): value for key, value in _flattened(opts, "") if key.startswith("ipopt.")
    }
    if default := os.environ.get("IPOPT_DEFAULT_LINEAR_SOLVER"):
        given.setdefault("linear_solver", default)
    problem_class = choose_engine(engine)[1]
    return Settings.collect(
        {name: typed_option(problem_class, name, value) for name, value in given.items()}, None
    )


def with_ipopt_options(opts: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    ipopts = {key: value for key, value in opts.items() if key.partition(".")[0] == "ipopt"}
    others = {key: value for key, value in opts.items() if key not in ipopts}
    return others | dict(_flattened(ipopts, "")) | dict(_flattened(overrides, "ipopt."))


def _flattened(opts: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in opts.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
