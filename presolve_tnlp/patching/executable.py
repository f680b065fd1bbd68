"""Pyomo's default `ipopt` executable, served in process.

All of Pyomo's interfaces look the executable up in one registry, write a file, call `subprocess.run` and
read the answer. Only the look-up and that call are replaced. So their classes, options and results stay
their own, as do the defaults that a library such as IDAES keeps under a solver's name.
"""

import subprocess
import sys
from types import ModuleType
from typing import Any

_CALLERS = (
    "pyomo.opt.solver.shellcmd",
    "pyomo.solvers.plugins.solvers.IPOPT",
    "pyomo.solvers.plugins.solvers.ASL",
    "pyomo.contrib.solver.solvers.ipopt",
    "pyomo.contrib.solver.ipopt",
    "pyomo.contrib.appsi.solvers.ipopt",
)


class InProcessExecutable:
    def __init__(self) -> None:
        self._entry_class: Any = None

    def apply(self, fileutils: ModuleType) -> None:
        """Our methods come between the registry's class for executables and its base class."""
        base = fileutils.PathData

        def path(entry: Any) -> Any:
            return _our_path() if _is_default_ipopt(entry) else base.path(entry)

        def available(entry: Any) -> bool:
            return _is_default_ipopt(entry) or base.available(entry)

        self._entry_class = fileutils.ExecutableData
        self._entry_class.path, self._entry_class.available = path, available

    def undo(self) -> None:
        if self._entry_class:
            del self._entry_class.path, self._entry_class.available
            _give_callers(subprocess)
        self._entry_class = None


def _is_default_ipopt(entry: Any) -> bool:
    return entry._registered_name == "ipopt" and not entry._path_override


class _OurPath(str):
    """The path of our command, told by its type from the same path named by the user."""

    def __str__(self) -> str:
        return self


def _our_path() -> _OurPath:
    """Whoever asks may be about to run it, and has been imported by now."""
    import sysconfig

    _give_callers(_Subprocess())
    return _OurPath(f"{sysconfig.get_path('scripts')}/presolve-tnlp")


def _give_callers(module: Any) -> None:
    for caller in filter(None, map(sys.modules.get, _CALLERS)):
        vars(caller)["subprocess"] = module


class _Subprocess:
    """The module `subprocess`, but for runs of our path."""

    def __getattr__(self, name: str) -> Any:
        return getattr(subprocess, name)

    def run(self, command: Any, **keywords: Any) -> "subprocess.CompletedProcess[Any]":
        if not isinstance(command[0], _OurPath):
            return subprocess.run(command, **keywords)
        if command[1] in ("-v", "--version"):
            from ..ipopt.version import version_line

            return subprocess.CompletedProcess(command, 0, version_line())
        from ..api.ampl.logged_solve import solve_as_executable

        code = solve_as_executable(command[1:], keywords["env"], keywords["stdout"], keywords["timeout"])
        return subprocess.CompletedProcess(command, code)
