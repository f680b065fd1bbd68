from typing import Any

EVALUATORS: tuple[int, int, int, int, int]
INTERMEDIATE: int

class Bridge:
    error: BaseException | None
    def __init__(self, problem: Any, intermediate: Any, refusal: type[Exception]) -> None: ...
