"""The C interface of CasADi's Ipopt: the library in its wheel, or the one that it was built against."""

import ctypes
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes import c_bool, c_char_p, c_double, c_int, c_void_p, py_object
from functools import cache
from pathlib import Path

_FILE_NAMES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll", "ipopt-3.dll", "libipopt.dll")
# Except on Windows, a library answers for the symbols of those that it needs, wherever they lie.
_PLUGIN_NAMES = ("libcasadi_nlpsol_ipopt.so", "libcasadi_nlpsol_ipopt.dylib")

# The bits of IpoptGetAvailableLinearSolvers, in the order in which Ipopt picks its default.
SOLVER_BITS = {
    "ma27": 0x1, "ma57": 0x2, "ma97": 0x10, "ma86": 0x8, "pardiso": 0x40, "wsmp": 0x200, "mumps": 0x400,
    "pardisomkl": 0x80, "spral": 0x100, "ma77": 0x4,
}  # fmt: skip

_BOUNDS = (c_int, c_void_p, c_void_p)
_SIGNATURES = {
    "CreateIpoptProblem": (c_void_p, [*_BOUNDS, *_BOUNDS, c_int, c_int, c_int, *[c_void_p] * 5]),
    "FreeIpoptProblem": (None, [c_void_p]),
    "AddIpoptStrOption": (c_bool, [c_void_p, c_char_p, c_char_p]),
    "AddIpoptNumOption": (c_bool, [c_void_p, c_char_p, c_double]),
    "AddIpoptIntOption": (c_bool, [c_void_p, c_char_p, c_int]),
    "SetIpoptProblemScaling": (c_bool, [c_void_p, c_double, c_void_p, c_void_p]),
    "SetIntermediateCallback": (c_bool, [c_void_p, c_void_p]),
    "IpoptSolve": (c_int, [*[c_void_p] * 7, py_object]),
    "OpenIpoptOutputFile": (c_bool, [c_void_p, c_char_p, c_int]),
    "GetIpoptCurrentIterate": (c_bool, [c_void_p, c_bool, c_int, *[c_void_p] * 3, *_BOUNDS]),
    "GetIpoptCurrentViolations": (c_bool, [c_void_p, c_bool, c_int, *[c_void_p] * 5, *_BOUNDS]),
}


def casadi_folder() -> Path:
    """Found without importing CasADi, which is slow to import."""
    spec = importlib.util.find_spec("casadi")
    if spec is None or spec.origin is None:
        raise ImportError("CasADi is not installed; run `pip install casadi`")
    return Path(spec.origin).parent


@cache
def load_ipopt() -> ctypes.CDLL:
    for path in _candidates():
        # An Ipopt before 3.14 lacks some of the functions.
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(path)
            for name, (result, arguments) in _SIGNATURES.items():
                function = getattr(library, name)
                function.restype, function.argtypes = result, arguments
            return library
    raise ImportError(
        f"the CasADi in {casadi_folder()} has no Ipopt 3.14 that can be loaded; install CasADi's wheel from "
        "PyPI, or install cyipopt and use engine='cyipopt'"
    )


def _candidates() -> Iterator[str]:
    """In the package, where CasADi looks for plugins, in the environment, and wherever the system looks."""
    named = filter(None, os.environ.get("CASADIPATH", "").split(os.pathsep))
    folders = casadi_folder(), *map(Path, named), Path(sys.prefix, "lib"), Path(sys.prefix, "Library", "bin")
    for folder in folders:
        yield from (str(folder / name) for name in _FILE_NAMES + _PLUGIN_NAMES if (folder / name).exists())
    yield from _PLUGIN_NAMES + _FILE_NAMES
