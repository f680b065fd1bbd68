"""`patch`: presolve behind the hosts' own names, for libraries that build their solver."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..api.patch_state import PATCHED
from .after_import import AfterImport
from .drop_ins import DropIns
from .executable import InProcessExecutable

if TYPE_CHECKING:
    from ..plan.options import PresolveOptions

# By the module whose import shows that the host is in use.
_HOSTS: dict[str, DropIns | InProcessExecutable] = {
    "casadi": DropIns("casadi", {"nlpsol": "casadi.function", "Opti": "casadi.opti"}),
    "cyipopt": DropIns("cyipopt", {"Problem": "api.problem", "minimize_ipopt": "api.minimize"}),
    "pyomo.common.fileutils": InProcessExecutable(),
    "pyomo.contrib.pynumero.asl": DropIns("pyomo", {"AmplInterface": "patching.pynumero"}),
}
_AFTER_IMPORT = AfterImport({module: host.apply for module, host in _HOSTS.items()})
_ACTIVE: list[Patch] = []


def patch(*, options: PresolveOptions | None = None, **keywords: Any) -> Patch:
    """Patch each host now, or when it is imported. As a context manager, the result undoes that.

    The options become the defaults of every solver that is built meanwhile.
    """
    if options is None and not keywords:
        return Patch(None)
    from ..plan.options import resolve_options

    return Patch(resolve_options(options, keywords))


class Patch:
    """The hosts stay patched while any patch is active, and the latest one sets the options."""

    def __init__(self, options: PresolveOptions | None) -> None:
        self.options = options
        _AFTER_IMPORT.start()
        _ACTIVE.append(self)
        PATCHED.append(options)

    def __enter__(self) -> Patch:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(ValueError):
            _ACTIVE.remove(self)
        PATCHED[:] = [active.options for active in _ACTIVE]
        if not _ACTIVE:
            _AFTER_IMPORT.stop()
            for host in _HOSTS.values():
                host.undo()
