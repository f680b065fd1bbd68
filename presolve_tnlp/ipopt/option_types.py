"""Checking and converting Ipopt's options, long before the real problem exists."""

import re
import tempfile
from contextlib import closing
from functools import cache, lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..model.arrays import NO_INDICES
from ..model.settings import OptionValue


def checked_option(engine: Any, name: Any, value: Any) -> tuple[str, OptionValue]:
    """Apply cyipopt's rules for types, then ask Ipopt itself."""
    name = name.decode() if isinstance(name, bytes) else name
    value = value.decode() if isinstance(value, bytes) else value
    if not isinstance(name, str):
        raise TypeError(f"an Ipopt option's name must be a string, not {name!r}")
    if not isinstance(value, str) and type(value) not in (int, float):
        raise TypeError(
            f"Ipopt option {name!r}: {value!r} has type {type(value).__name__}; "
            "pass a plain str, int or float ('yes' and 'no' for switches)"
        )
    if not accepts(engine, name, value):
        raise TypeError(
            f"Ipopt rejected the option {name}={value!r}: check the spelling, the range, and the type "
            "(1.0 for a real option, 1 for an integer one). Presolve's options are keywords of the wrapper."
        )
    return name.lower(), value


@lru_cache(maxsize=256, typed=True)
def accepts(engine: Any, name: str, value: OptionValue) -> bool:
    """Cached, because creating an Ipopt instance costs as much as a small solve."""
    with closing(_trivial_problem(engine)) as ipopt:
        try:
            ipopt.add_option(name, value)
        except (TypeError, OverflowError):
            return False
    return True


def typed_option(engine: Any, name: str, value: Any) -> OptionValue:
    """Convert a value of any type, text included, to the type that Ipopt declares for the option."""
    kind = _numeric_options(engine).get(name.rpartition(".")[2])
    if kind is None:
        return value if type(value) in (int, float) else str(value)
    try:
        number = float(value.lower().replace("d", "e") if isinstance(value, str) else value)
        if kind == "integer" and not number.is_integer():
            raise ValueError
    except ValueError:
        raise TypeError(f"Ipopt option {name}={value!r}: expected a number of type {kind}") from None
    return int(number) if kind == "integer" else number


@cache
def _numeric_options(engine: Any) -> dict[str, str]:
    """Ipopt's C interface cannot be asked for types, but it can print its own manual."""
    with tempfile.TemporaryDirectory() as folder, closing(_trivial_problem(engine)) as ipopt:
        manual = Path(folder, "manual")
        quiet = {"print_level": 0, "sb": "yes", "option_file_name": "", "max_iter": 0, "file_print_level": 5}
        printing = {
            "print_options_documentation": "yes",
            "print_options_mode": "doxygen",
            "print_advanced_options": "yes",
        }
        for name, value in (quiet | printing | {"output_file": str(manual)}).items():
            ipopt.add_option(name, value)
        ipopt.solve(*[np.zeros(size) for size in (1, 0, 1, 1)])
        ipopt.close()
        entries = manual.read_text().split("\\anchor OPT_")[1:]
    kinds = ((entry.split()[0], re.search(r"this (integer|real) option", entry)) for entry in entries)
    return {name: kind[1] for name, kind in kinds if kind}


def _trivial_problem(engine: Any) -> Any:
    def no_entries() -> tuple[Any, Any]:
        return NO_INDICES, NO_INDICES

    problem = SimpleNamespace(
        objective=sum,
        gradient=np.ones_like,
        jacobianstructure=no_entries,
        hessianstructure=no_entries,
        intermediate=lambda *_: False,
    )
    return engine(1, 0, problem, [0.0], [0.0], [], [])
