"""Finding a file's external functions where AMPL's solver library would. Loading a library runs its code."""

import ctypes
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ..files import decode
from .calls import functions_of

_TAKES_TEXT, _RETURNS_TEXT = 1, 2
_VARIABLES = ("ampl_funclibs", "AMPLFUNC", "PYOMO_AMPLFUNC")
# What a folder stands for, and the name that ends the search.
_DEFAULT_NAME, _NO_MORE = "amplfunc.dll", "-"

# A function's address, context, kind and number of arguments.
_Registered = tuple[int, int, int, int]


def named_libraries(environment: Mapping[str, str] = os.environ) -> list[str]:
    """One a line; or, as AMPL's library allows, several with blanks between and optional quotes."""
    lines = (line for variable in _VARIABLES for line in environment.get(variable, "").splitlines())
    return [name for line in lines for name in _names_in(line.strip())]


def _names_in(line: str) -> Iterator[str]:
    if os.path.exists(line):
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


def _look_up(name: bytes, libraries: Sequence[str]) -> _Registered:
    failures = []
    for library in takewhile(_NO_MORE.__ne__, libraries or [os.curdir]):
        try:
            functions = _functions_in(library)
        except (OSError, AttributeError) as error:
            failures += [f" ({error})"] if libraries else []
            continue
        if name in functions:
            return functions[name]
    raise InputError(
        f"the external function {decode(name)!r} is in no library that AMPLFUNC names"
        f"{''.join(failures[:1])}; set that variable to the library's path"
    )


def _functions_in(library: str) -> dict[bytes, _Registered]:
    """The name may lack the mark of a 64-bit library, or have one too many. A rebuilt file is a new one."""
    named = Path(library, _DEFAULT_NAME) if os.path.isdir(library) else Path(library)
    stem = re.sub("_(32|64)$", "", named.stem)
    for path in (named, *(named.with_name(f"{stem}{mark}{named.suffix}") for mark in ("_64", ""))):
        if path.is_file():
            return _load(str(path.absolute()), path.stat().st_mtime_ns)
    return _load(str(named), None)


@cache
def _load(path: str, changed: int | None) -> dict[bytes, _Registered]:
    """A library stays loaded, since models hold addresses in it.

    It may keep its caller's table in a static variable, which Pyomo and PyNumero overwrite with tables that
    do not last. So we call a copy of our own. The original loads first, and brings the libraries beside it.
    """
    library = ctypes.CDLL(path)
    if changed is not None:
        with suppress(OSError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            library = ctypes.CDLL(shutil.copy(path, folder))
    entry = getattr(library, "funcadd_ASL", None) or library.funcadd
    return functions_of(ctypes.cast(entry, ctypes.c_void_p).value or 0)
