from collections.abc import Callable
from typing import Any

from .arrays import Floats

def all_finite(values: Floats) -> bool: ...

class Visit:
    point: Floats | None
    error: BaseException | None
    remembers: bool
    def forget(self) -> None: ...

class Call:
    def __init__(
        self,
        name: str,
        function: Any,
        size: int | None,
        convert: Callable[[Any], Any],
        before: Callable[[], None],
        visit: Visit,
        earlier: tuple[Call, ...],
    ) -> None: ...
    def __call__(self, x: Floats, lagrange: Floats | None = None, factor: float | None = None) -> Any: ...
    def alone(self, x: Floats, lagrange: Floats | None = None, factor: float | None = None) -> Any: ...

class Guard:
    error: BaseException | None
    seconds: float

class Guarded:
    def __init__(
        self,
        guard: Guard,
        function: Callable[..., Any],
        refusal: type[Exception],
        mend: Callable[[Floats, int], Floats] | None = None,
    ) -> None: ...
    def __call__(self, *arguments: Any) -> Any: ...
