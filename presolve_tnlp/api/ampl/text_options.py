"""Options from the environment, the command line and the options file, in rising priority."""

import difflib
import os
import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...formats.files import FileModel, read_text
from ...model.errors import InputError
from ...model.problem import index_of
from ...model.settings import parse_options
from ...plan.options import PresolveOptions, resolve_options
from ...plan.registry import LINEAR_RULES
from ..patch_state import default_options

_VARIABLES = ("ipopt_options", "presolve_tnlp_options", "presolve-tnlp_options")
AMPL_NAMES = {"outlev": "print_level", "maxit": "max_iter"}
# The AMPL interface's own options, which the Ipopt library does not know.
AMPL_OPTIONS = {
    "halt_on_ampl_error": "Accepted. An evaluation error that ends the solve is always named.",
    "wantsol": "A sum: 1 writes the .sol file, 2 prints the variables, 4 the duals, 8 hides the summary.",
}
_ALIASES = {"presolve": "enabled", "auxiliary_diagnostics": "diagnostics"}
_DEFAULTS = {field.name: field.default for field in fields(PresolveOptions) if field.name != "rules"}
_SWITCHES = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(
    ("no", "false", "off", "0"), False
)


def gather_options(given: dict[str, str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for variable in _VARIABLES:
        words = re.findall(r"""(?:[^\s"']|"[^"]*"|'[^']*')+""", os.environ.get(variable, ""))
        texts.update(pairs(words))
    texts.update({key.lower(): value for key, value in given.items()})
    name = texts.pop("option_file_name", None)
    if name or (name is None and Path("ipopt.opt").is_file()):
        path = Path(name or "ipopt.opt")
        texts.update(parse_options(read_text(path), complete_in=str(path)))
    return {AMPL_NAMES.get(key, key): value for key, value in texts.items()}


def split_options(texts: dict[str, str], model: FileModel) -> tuple[PresolveOptions, dict[str, str]]:
    """Presolve's options, on top of those of a patch, and the rest for Ipopt."""
    defaults = default_options()
    ours: dict[str, Any] = {"rules": dict(defaults.rules if defaults else ())}
    rest = {}
    for key, text in texts.items():
        name = key.removeprefix("presolve_")
        name = _ALIASES.get(name, name)
        if name in LINEAR_RULES and name != key:
            ours["rules"][name] = _switch(key, text)
        elif name in _DEFAULTS:
            ours[name] = _value(key, text, name, model)
        elif key.startswith("presolve"):
            close = difflib.get_close_matches(name, [*_DEFAULTS, *LINEAR_RULES], n=1)
            raise InputError(
                f"unknown option {key!r}" + (f"; did you mean presolve_{close[0]}?" if close else "")
            )
        else:
            rest[key] = text
    return resolve_options(defaults, ours), rest


def pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows `key=value`, `key = value` and `key value`; some callers leave the quotes on the value."""
    remaining = words[::-1]
    while remaining:
        key, sign, value = (part.strip() for part in remaining.pop().partition("="))
        if not sign and len(halves := key.split(maxsplit=1)) == 2:
            key, value = halves
        elif not sign and remaining and remaining[-1].startswith("="):
            sign, value = "=", remaining.pop()[1:].strip()
        if not value and remaining and ("=" not in remaining[-1] or remaining[-1][0] in "\"'"):
            value = remaining.pop()
        if not (sign or value):
            raise InputError(f"option {key!r} has no value; write {key}=VALUE")
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        yield key.lower(), value[1:-1] if is_quoted else value


def _switch(key: str, text: str) -> bool:
    if text.lower() not in _SWITCHES:
        raise InputError(f"{key}={text} is not valid; use yes or no")
    return _SWITCHES[text.lower()]


def _value(key: str, text: str, name: str, model: FileModel) -> Any:
    default = _DEFAULTS[name]
    if isinstance(default, bool) or (name == "initialize" and text.lower() != "auto"):
        return _switch(key, text)
    if isinstance(default, str):
        return text.lower()
    if isinstance(default, int):
        return int(text) if text.isdigit() else text
    names, count = (
        (model.constraint_names, model.m) if "constraints" in name else (model.variable_names, model.n)
    )
    # A comma inside brackets belongs to the name.
    return [index_of(item.strip(), names, count) for item in re.findall(r"(?:[^,\[]|\[[^\]]*\])+", text)]
