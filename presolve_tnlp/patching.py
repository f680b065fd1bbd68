"""`patch`: our drop-ins under cyipopt's and CasADi's own names, for libraries that build their solver."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from .api.audience import PATCHED
from .plan.options import PresolveOptions, resolve_options

# The modules that define the originals. They keep them, which is how we still reach them.
_HOMES = ("casadi.casadi", "cyipopt.ipopt_wrapper")
# The host's name, and our module with the same one.
_DROP_INS = {
    "casadi": {"nlpsol": ".casadi", "Opti": ".casadi"},
    "cyipopt": {"Problem": ".api.problem", "minimize_ipopt": ".api.minimize"},
}
_ORIGINALS: dict[tuple[str, str], Any] = {}
_ACTIVE: list["Patch"] = []


def patch(*, options: PresolveOptions | None = None, **keywords: Any) -> "Patch":
    """Put the drop-ins in place at once. As a context manager, the result undoes that.

    The options become the defaults of every solver that is built meanwhile.
    """
    return Patch(resolve_options(options, keywords))


class Patch:
    """The names stay patched while any patch is active, and the latest one sets the options."""

    def __init__(self, options: PresolveOptions) -> None:
        self.options = options
        for host, name, ours in _drop_ins():
            if (present := getattr(sys.modules[host], name)) is not ours:
                _ORIGINALS[host, name] = present
            elif (host, name) not in _ORIGINALS:
                continue
            _replace(host, name, _ORIGINALS[host, name], ours)
        _ACTIVE.append(self)
        PATCHED.append(options)

    def __enter__(self) -> "Patch":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(ValueError):
            _ACTIVE.remove(self)
        PATCHED[:] = [active.options for active in _ACTIVE]
        if not _ACTIVE:
            for host, name, ours in _drop_ins():
                _replace(host, name, ours, _ORIGINALS.pop((host, name), ours))


def _drop_ins() -> Iterator[tuple[str, str, Any]]:
    for host, names in _DROP_INS.items():
        try:
            import_module(host)
        except ImportError:
            continue
        for name, module in names.items():
            yield host, name, getattr(import_module(module, __package__), name)


def _replace(host: str, name: str, old: Any, new: Any) -> None:
    """In the host and in the copies that its submodules, such as `casadi.tools`, have made."""
    for path, module in list(sys.modules.items()):
        if path.partition(".")[0] == host and path not in _HOMES and vars(module).get(name) is old:
            setattr(module, name, new)
