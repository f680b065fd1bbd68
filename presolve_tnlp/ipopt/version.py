"""Ipopt's version. Callers give up on a version probe after two seconds, so this imports nothing heavy."""

import ctypes
import re
from functools import cache
from importlib import import_module

from .. import __version__
from .library import casadi_folder, load_ipopt


@cache
def ipopt_version(engine: str = "casadi") -> tuple[int, ...]:
    """Of an engine that is in use, or of the Ipopt in CasADi's wheel."""
    if engine == "cyipopt" and (version := getattr(import_module("cyipopt"), "IPOPT_VERSION", None)):
        return tuple(version)
    # Libraries before 3.14.18 cannot be asked, and the header is quicker too.
    for header in casadi_folder().glob("include/coin*/IpoptConfig.h"):
        if found := re.search(r'IPOPT_VERSION\s+"(\d+)\.(\d+)\.(\d+)', header.read_text()):
            return tuple(map(int, found.groups()))
    parts = [ctypes.c_int(part) for part in (3, 14, 0)]
    if ask := getattr(load_ipopt(), "GetIpoptVersion", None):
        ask(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)


def is_before_3_14(engine: str) -> bool:
    """CasADi's Ipopt is refused if it is that old."""
    return engine == "cyipopt" and ipopt_version(engine) < (3, 14)


def ipopt_name(engine: str = "casadi") -> str:
    return f"Ipopt {'.'.join(map(str, ipopt_version(engine)))}"


def version_line() -> str:
    """The answer to a version probe. Pyomo wants Ipopt's name and number first."""
    return f"{ipopt_name()} (presolve-tnlp {__version__}), ASL protocol"
