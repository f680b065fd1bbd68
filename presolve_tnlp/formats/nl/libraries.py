"""Finding a file's external functions in the libraries that AMPLFUNC names. Loading one runs its code."""

import ctypes
import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from ...model.errors import InputError
from ..files import decode
from .calls import functions_of

_TAKES_TEXT, _RETURNS_TEXT = 1, 2


def named_libraries(variable: str | None = None) -> list[str]:
    """One a line; or, as AMPL's library allows, several with blanks between and optional quotes."""
    lines = (os.environ.get("AMPLFUNC", "") if variable is None else variable).splitlines()
    return [name for line in lines for name in _names_in(line.strip())]


def _names_in(line: str) -> Iterator[str]:
    if os.path.isfile(line):
        yield line
    else:
        yield from ("".join(parts) for parts in re.findall(r""""([^"]+)"|'([^']+)'|(\S+)""", line))


def find_functions(
    calls: Sequence[tuple[Any, ...]], libraries: Sequence[str]
) -> dict[int, tuple[str, int, int]]:
    """For each function's number its name, address and context. The first library that has it wins."""
    found = {}
    for number, raw_name, count, has_text in calls:
        name = decode(raw_name)
        address, context, kind, declared = _look_up(raw_name, libraries)
        if count != declared if declared >= 0 else count < -1 - declared:
            takes = declared if declared >= 0 else f"at least {-1 - declared}"
            raise InputError(f"the external function {name!r} takes {takes} argument(s), but gets {count}")
        if kind & _RETURNS_TEXT or (has_text and not kind & _TAKES_TEXT):
            fault = "returns a string" if kind & _RETURNS_TEXT else "takes no strings"
            raise InputError(f"the external function {name!r} {fault}, so this call of it cannot be made")
        found[number] = name, address, context
    return found


def _look_up(name: bytes, libraries: Sequence[str]) -> tuple[int, int, int, int]:
    failures = []
    for library in libraries:
        try:
            functions = _load(os.path.abspath(library) if os.path.isfile(library) else library)
        except (OSError, AttributeError) as error:
            failures.append(f" ({error})")
            continue
        if name in functions:
            return functions[name]
    raise InputError(
        f"the external function {decode(name)!r} is in no library that AMPLFUNC names"
        f"{''.join(failures[:1])}; set that variable to the library's path"
    )


@cache
def _load(path: str) -> dict[bytes, tuple[int, int, int, int]]:
    """A library stays loaded, since models hold addresses in it."""
    entry = ctypes.cast(ctypes.CDLL(path).funcadd_ASL, ctypes.c_void_p).value
    return functions_of(entry or 0)
