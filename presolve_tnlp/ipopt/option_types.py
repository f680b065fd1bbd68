"""Checking and converting Ipopt's options, long before the real problem exists."""

import ctypes
import difflib
import re
import tempfile
import threading
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..model.arrays import NO_INDICES
from ..model.settings import OptionValue
from .status import Status

_SILENT: dict[str, OptionValue] = {"print_level": 0, "sb": "yes", "option_file_name": "", "max_iter": 0}
_ASKING = threading.Lock()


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
    if isinstance(value, int) and abs(value) >= 2**31:
        return False
    with _ASKING:
        try:
            _silent_ipopt(engine).add_option(name, value)
        except (TypeError, OverflowError, UnicodeError):
            return False
    return True


def typed_option(engine: Any, name: str, value: Any) -> OptionValue:
    """A value of any type, text included, as the type that Ipopt accepts. It cannot be asked for the type."""
    candidates: list[OptionValue] = [str(value)]
    with suppress(TypeError, ValueError):
        number = float(value.lower().replace("d", "e") if isinstance(value, str) else value)
        candidates = [number, *([int(number)] if number.is_integer() else []), *candidates]
    for candidate in candidates:
        if accepts(engine, name, candidate):
            return candidate
    raise TypeError(_complaint(engine, name, value))


def _complaint(engine: Any, name: str, value: Any) -> str:
    entries = dict(re.findall(r"^(\w+) +(.*\(.*\).*)", manual(engine, "text"), re.MULTILINE))
    if entry := entries.get(name.rpartition(".")[2].lower()):
        allowed = "range and default" if "<" in entry else "default"
        return (
            f"Ipopt rejected the option {name}={value!r}: check its type and value "
            f"(its {allowed}: {' '.join(entry.split())})"
        )
    close = difflib.get_close_matches(name, entries, n=1)
    return f'Read Option: "{name}". It is not a valid option of Ipopt' + (
        f"; did you mean {close[0]}?" if close else ""
    )


@cache
def manual(engine: Any, mode: str) -> str:
    """Ipopt's own list of its options. Before 3.14 there is only the mode "text"."""
    printing = {"print_advanced_options": "yes", "print_options_mode": mode}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "manual")
        options = {name: value for name, value in printing.items() if accepts(engine, name, value)}
        options |= {"print_options_documentation": "yes", "output_file": str(path)}
        _started(engine, {**options, "file_print_level": 3})[0].close()
        # The summary of the solve follows.
        return re.split(
            r"^(?:\*{20}|Number of Iterations|Exception|EXIT)", path.read_text(), flags=re.MULTILINE
        )[0]


@cache
def has_linear_solver(engine: Any, name: str, library: str | None = None) -> bool:
    """`library` is the option `hsllib`."""
    options: dict[str, OptionValue] = {"linear_solver": name, **({"hsllib": library} if library else {})}
    if not all(accepts(engine, *option) for option in options.items()):
        return False
    # An Ipopt before 3.14 ends the process over a missing MA97. MA86 comes in the same library.
    if name == "ma97" and not (accepts(engine, "hsllib", "") or has_linear_solver(engine, "ma86")):
        return False
    ipopt, status = _started(engine, options, upper=1.0)
    if status == Status.INVALID_OPTION:
        # Ipopt crashes when it frees an MA97 that it could not load, so this one is never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(ipopt))
        return False
    ipopt.close()
    return True


@cache
def _silent_ipopt(engine: Any) -> Any:
    """Ipopt prints many lines about a bad option, until a solve has applied `print_level`."""
    return _started(engine, {})[0]


def _started(engine: Any, options: dict[str, OptionValue], upper: float = 0.0) -> tuple[Any, int]:
    """An Ipopt that has run on one variable, by default a fixed one, and its status."""

    def no_entries() -> tuple[Any, Any]:
        return NO_INDICES, NO_INDICES

    problem = SimpleNamespace(
        objective=sum,
        hessian=lambda *_: np.zeros(0),
        gradient=np.ones_like,
        jacobianstructure=no_entries,
        hessianstructure=no_entries,
        intermediate=lambda *_: False,
    )
    ipopt = engine(1, 0, problem, [0.0], [upper], [], [])
    for name, value in (_SILENT | options).items():
        ipopt.add_option(name, value)
    return ipopt, ipopt.solve(*[np.zeros(size) for size in (1, 0, 1, 1)])[1]["status"]
