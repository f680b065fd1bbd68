"""Which linear solver Ipopt gets, and the options that make it load ours."""

import ctypes
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

from ..kkt.session import LIBRARY
from ..model.errors import InputError
from ..model.settings import OptionValue, Settings
from . import cyipopts_module
from .hsl import SCALINGS
from .library import SOLVER_BITS, load_ipopt
from .version import ipopt_version

_HSL = 0x1F
_DEFAULTS: dict[str, OptionValue] = {
    "linear_system_scaling": "none",
    # MUMPS's range. MA27's own starts at 1e-8, which costs more in refinement than it saves in fill.
    "ma27_pivtol": 1e-6,
    "ma27_pivtolmax": 0.1,
    # Ipopt still measures the residual of every step, and refines those that need it.
    "min_refinement_steps": 0,
}


@dataclass(frozen=True)
class LinearSolver:
    """`options` load ours, and are empty if Ipopt's own runs. `note` says why, unless that was asked for."""

    name: str
    options: dict[str, OptionValue] = field(default_factory=dict)
    note: str | None = None


def choose_linear_solver(request: str, engine: str, settings: Settings) -> LinearSolver:
    """`request` is the option `kkt_solver`."""
    if request == "ipopt":
        return LinearSolver(_ipopts_own(engine, settings))
    if obstacle := _obstacle(engine, settings):
        cause, remedy = obstacle
        if request != "auto":
            raise InputError(
                f"kkt_solver={request!r} cannot be used, because {cause}; {remedy}, or pass kkt_solver='auto'"
            )
        name = _ipopts_own(engine, settings)
        return LinearSolver(name, note=f"Ipopt factorises with {name}, because {cause}. For ours, {remedy}.")
    options = {name: value for name, value in _DEFAULTS.items() if not settings.is_set(name)}
    if settings.is_set("ma27_pivtol"):
        options.pop("ma27_pivtolmax", None)
    elif settings.is_set("ma27_pivtolmax"):
        options["ma27_pivtol"] = min(float(_DEFAULTS["ma27_pivtol"]), settings.number("ma27_pivtolmax"))
    options |= {"linear_solver": "ma27", "hsllib": LIBRARY}
    return LinearSolver("builtin" if request == "auto" else request, options)


def _obstacle(engine: str, settings: Settings) -> tuple[str, str] | None:
    """Why ours cannot or should not run, and what to do about it."""
    for name in (*settings.added, *settings.from_file):
        if name.rpartition(".")[2] in ("linear_solver", "hsllib"):
            return f"the option {name} is set", "remove that option"
    for name, value in SCALINGS.items():
        if settings.text(name) == value:
            return f"{name}={value} needs HSL's library", "remove that option"
    linked, loadable = available_solvers(engine)
    if linked & _HSL:
        return "this Ipopt has HSL", "use engine='casadi'"
    if not loadable & SOLVER_BITS["ma27"]:
        cause = "this Ipopt cannot load a solver (it is older than 3.14, or built without the loader)"
        return cause, "use engine='casadi'"
    if not _reaches_the_loader(LIBRARY):
        return f"Ipopt cannot be given the path {LIBRARY!a}", "install the package under an ASCII path"
    return None


def _reaches_the_loader(path: str) -> bool:
    """Options go to Ipopt as UTF-8, and on Windows it reads a library's name in the local code page."""
    return path.isascii() or (sys.platform != "win32" and os.fsencode(path) == path.encode(errors="replace"))


def _ipopts_own(engine: str, settings: Settings) -> str:
    if settings.is_set("linear_solver"):
        return settings.text("linear_solver")
    linked = available_solvers(engine)[0]
    names = [name for name, bit in SOLVER_BITS.items() if linked & bit]
    # An Ipopt that is too old to say has MUMPS as a rule.
    if not names or (engine == "casadi" and "mumps" in names):
        return "mumps"
    prefers_spral = names[0] == "mumps" and "spral" in names and ipopt_version(engine) < (3, 14, 13)
    return "spral" if prefers_spral else names[0]


@cache
def available_solvers(engine: str) -> tuple[int, int]:
    """The bits of the solvers that this engine's Ipopt has linked in, and of all that it can load."""
    for library in _libraries(engine):
        with suppress(AttributeError):
            ask = library.IpoptGetAvailableLinearSolvers
            return ask(1), ask(0)
    return 0, 0


def _libraries(engine: str) -> list[ctypes.CDLL]:
    if engine == "casadi":
        return [load_ipopt()]
    # A module finds the symbols of the libraries that it needs, except on Windows, which goes by name.
    libraries = []
    for name in (cyipopts_module().__file__, "ipopt-3.dll", "libipopt-3.dll"):
        with suppress(OSError):
            libraries.append(ctypes.CDLL(name))
    return libraries
