from collections.abc import Callable
from typing import Any

from .arrays import Floats

def all_finite(values: Floats) -> bool: ...

class Call:
    remembers: bool
    def __init__(
        self, function: Any, size: int | None, convert: Callable[[Any], Any], before: Callable[[], None]
    ) -> None: ...
    def forget(self) -> None: ...
    def __call__(self, x: Floats, lagrange: Floats | None = None, factor: float | None = None) -> Any: ...

class Guard:
    error: BaseException | None
    latest_argument: Floats | None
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
