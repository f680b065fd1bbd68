"""SciPy's BLAS for compiled code. Only a matrix with large fronts asks for it."""

import ctypes
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path


@cache
def gemm_address() -> int:
    return _from_the_wheel() or _from_the_package()


def _from_the_wheel() -> int | None:
    """Importing `scipy.linalg` takes longer than many solves. Its wheels name their BLAS unmistakably."""
    package = find_spec("scipy")
    module = package and PathFinder.find_spec(
        "cython_blas", [str(Path(str(package.origin)).parent / "linalg")]
    )
    if module and module.origin:
        with suppress(OSError, AttributeError):
            return ctypes.cast(ctypes.CDLL(module.origin).scipy_dgemm_, ctypes.c_void_p).value
    return None


def _from_the_package() -> int:
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__["dgemm"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))
