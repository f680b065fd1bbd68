"""Our classes and functions under cyipopt's and CasADi's names."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# The engine takes cyipopt's class from here. CasADi's are safe in casadi/originals.py, because a star
# import makes the name `casadi` mean the module that defines them.
_LEFT_ALONE = "cyipopt.ipopt_wrapper"


class DropIns:
    """`homes` has, for each of the host's names, our module with the same one."""

    def __init__(self, host: str, homes: dict[str, str]) -> None:
        self._host, self._homes = host, homes
        self._replaced: dict[str, tuple[Any, Any]] = {}

    def apply(self, host: ModuleType) -> None:
        names = self._homes.keys() & vars(host).keys()
        drop_ins = {
            name: getattr(import_module(f"..{self._homes[name]}", __package__), name) for name in names
        }
        for name, ours in drop_ins.items():
            if (theirs := getattr(host, name)) is not ours:
                self._replaced[name] = theirs, ours
                self._replace(name, theirs, ours)

    def undo(self) -> None:
        while self._replaced:
            name, (theirs, ours) = self._replaced.popitem()
            self._replace(name, ours, theirs)

    def _replace(self, name: str, old: Any, new: Any) -> None:
        """In the host and in the copies that its submodules, such as `casadi.tools`, have made."""
        for path, module in list(sys.modules.items()):
            is_hosts = path.partition(".")[0] == self._host and path != _LEFT_ALONE
            if is_hosts and getattr(module, "__dict__", {}).get(name) is old:
                setattr(module, name, new)
