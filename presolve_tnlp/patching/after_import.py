"""Acting on a module as soon as somebody has imported it, without importing it."""

import sys
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], None]


class AfterImport:
    """A finder that leaves the finding to those behind it, and wraps the loader that they name."""

    def __init__(self, actions: Mapping[str, Action]) -> None:
        self._actions = actions

    def start(self) -> None:
        self.stop()
        sys.meta_path.insert(0, self)
        for name, action in self._actions.items():
            if module := sys.modules.get(name):
                action(module)

    def stop(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._actions:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                # A mere folder of that name has no loader.
                loader: Any = spec.loader and _ActingLoader(spec.loader, self._actions[name])
                spec.loader = loader
                return spec
        return None


class _ActingLoader:
    def __init__(self, loader: Any, action: Action) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
