"""The C interface of the Ipopt library that ships in CasADi's wheel."""

import ctypes
import importlib.util
from ctypes import c_bool, c_char_p, c_double, c_int, c_void_p, py_object
from functools import cache
from pathlib import Path

_FILE_NAMES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll", "libipopt.dll")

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
    folder = casadi_folder()
    path = next((folder / name for name in _FILE_NAMES if (folder / name).exists()), None)
    if path is None:
        raise ImportError(f"no Ipopt library in {folder}; install CasADi's wheel from PyPI, or cyipopt")
    library = ctypes.CDLL(str(path))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library
