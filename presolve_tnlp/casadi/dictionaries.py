"""CasADi's option dictionaries, nested or dotted."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..api.patch_state import default_options
from ..ipopt import choose_engine
from ..ipopt.option_types import accepts, typed_option
from ..ipopt.options_file import with_file_applied
from ..model.settings import OptionValue, Settings
from ..plan.options import PresolveOptions, resolve_options

# These are about the call as a whole, and so go to the function that the user holds.
_OF_THE_CALL = (
    "print_in", "print_out", "print_canonical", "dump_in", "dump_out", "dump_dir", "dump_format",
    "is_diff_in", "is_diff_out", "ad_weight", "ad_weight_sp", "max_num_dir",
)  # fmt: skip
# We apply these ourselves, once, however many runs of Ipopt a call takes.
_OURS_TO_APPLY = (
    "ipopt", "error_on_fail", "record_time", "detect_simple_bounds", "iteration_callback",
    "iteration_callback_step", "iteration_callback_ignore_errors", "bound_consistency", "clip_inactive_lam",
    "calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "warn_initial_bounds",
)  # fmt: skip
# They act on each of Ipopt's evaluations inside CasADi's own interface, or on the user's own indices.
_BEYOND_THE_RULES = (
    "convexify_strategy", "pass_nonlinear_variables", "nonlinear_variables", "monitor", "eval_errors_fatal",
    "var_string_md", "var_integer_md", "var_numeric_md", "con_string_md", "con_integer_md", "con_numeric_md",
)  # fmt: skip
_LARGEST_INTEGER = 2**31 - 1
_NO_RULES: dict[str, Any] = {
    "auxiliary": False, "aggregation": "none", "linear": False, "rules": (), "symmetry": False,
    "reduced_space": False,
}  # fmt: skip


def split_options(opts: Any) -> tuple[PresolveOptions, dict[str, Any]]:
    """Ours, and a copy of the rest for CasADi."""
    if not isinstance(opts, Mapping):
        raise TypeError(f"opts must be a dictionary, not {type(opts).__name__}")
    rest = {key: value for key, value in opts.items() if key.partition(".")[0] != "presolve"}
    keywords = {
        key.removeprefix("presolve."): value for key, value in opts.items() if key.startswith("presolve.")
    }
    given = opts.get("presolve", {})
    if isinstance(given, Mapping):
        options = resolve_options(default_options(), {**given, **keywords})
    elif isinstance(given, PresolveOptions):
        options = resolve_options(given, keywords)
    elif isinstance(given, bool):
        options = resolve_options(default_options(), {"enabled": given, **keywords})
    else:
        raise TypeError(f'opts["presolve"] must be a dictionary, a PresolveOptions or a bool, not {given!r}')
    return replace(options, engine="casadi") if options.engine == "auto" else options, rest


def ipopt_settings(opts: Mapping[str, Any], engine: str) -> Settings:
    """As in CasADi, the options file is read once and loses, and `output_file` gathers all calls."""
    ipopts = {key: value for key, value in opts.items() if key.partition(".")[0] == "ipopt"}
    given = {key.removeprefix("ipopt."): value for key, value in _flattened(ipopts, "")}
    if default := os.environ.get("IPOPT_DEFAULT_LINEAR_SOLVER"):
        given.setdefault("linear_solver", default)
    problem_class = choose_engine(engine)[1]
    try:
        added = {name: _typed(problem_class, name, value) for name, value in given.items()}
        filed = with_file_applied(problem_class, Settings.collect(added, None)).added
        added = filed | added | {"option_file_name": ""}
    except TypeError as error:
        raise RuntimeError(str(error)) from None
    if (
        added.get("output_file")
        and added.get("file_append") != "yes"
        and accepts(problem_class, "file_append", "yes")
    ):
        with suppress(OSError):
            Path(str(added["output_file"])).write_text("")
        added["file_append"] = "yes"
    return Settings(added)


def _typed(problem_class: Any, name: str, value: Any) -> OptionValue:
    """CasADi cuts any number down to an integer where Ipopt wants one, so `max_iter=1e10` is common."""
    if isinstance(value, Real) and not np.isnan(number := float(value)):
        whole = int(min(max(number, -_LARGEST_INTEGER), _LARGEST_INTEGER))
        value = whole if accepts(problem_class, name, whole) else value
    return typed_option(problem_class, name, value)


def call_options(opts: Mapping[str, Any]) -> dict[str, Any]:
    return {key: opts[key] for key in _OF_THE_CALL if key in opts}


def run_options(opts: Mapping[str, Any]) -> dict[str, Any]:
    """What CasADi's solver gets for a single run, apart from Ipopt's options."""
    for name in (opts.keys() & {*_OURS_TO_APPLY, "print_time"}) - {"ipopt", "iteration_callback"}:
        if not isinstance(opts[name], Real | np.bool_):
            raise RuntimeError(f"Illegal type for {name}: {opts[name]!r} is neither a bool nor a number")
    if opts.get("inactive_lam_strategy", "reltol") not in ("abstol", "reltol"):
        raise RuntimeError("inactive_lam_strategy must be 'abstol' or 'reltol'")
    left_out = {*_OF_THE_CALL, *_OURS_TO_APPLY}
    kept = {key: value for key, value in opts.items() if key.partition(".")[0] not in left_out}
    return kept | {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False}


def option_beyond_the_rules(opts: Mapping[str, Any]) -> str | None:
    return next((name for name in _BEYOND_THE_RULES if opts.get(name) and opts[name] != "none"), None)


def without_rules(options: PresolveOptions) -> PresolveOptions:
    named: dict[str, Any] = {} if options.kkt_solver == "condensed" else {"controls": (), "states": ()}
    return resolve_options(options, _NO_RULES | named)


def _flattened(opts: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in opts.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
