"""Acting on a module as soon as somebody has imported it, without importing it."""

import sys
from collections.abc import Callable, Iterator, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

Action = Callable[[ModuleType], None]


class AfterImport:
    """A finder that leaves the finding to the others, and wraps the loader that they name."""

    def __init__(self, actions: Mapping[str, Action]) -> None:
        # Another finder may ask all others in turn, and so this one again.
        self._actions, self._sought = actions, set[str]()

    def start(self) -> None:
        self.stop()
        sys.meta_path = _LedFinders(self, sys.meta_path)
        for name, action in self._actions.items():
            if module := sys.modules.get(name):
                action(module)

    def stop(self) -> None:
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._actions or name in self._sought:
            return None
        self._sought.add(name)
        try:
            finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
            spec = next(filter(None, (finder.find_spec(name, path, target) for finder in finders)), None)
        finally:
            self._sought.discard(name)
        # A mere folder of that name has no loader.
        if spec and spec.loader:
            spec.loader = cast(Any, _ActingLoader(spec.loader, self._actions[name]))
        return spec


class _LedFinders(list[Any]):
    """The leader is asked first, even if a later finder goes to the front and answers all, as in IDAES."""

    def __init__(self, leader: AfterImport, others: list[Any]) -> None:
        super().__init__([leader, *others])
        self._leader = leader

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(super().__iter__(), key=lambda finder: finder is not self._leader))


class _ActingLoader:
    def __init__(self, loader: Any, action: Action) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
