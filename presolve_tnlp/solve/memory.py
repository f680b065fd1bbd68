"""What a solver object keeps between calls. It saves work, and never changes an answer."""

from dataclasses import dataclass

from ..nlp.evaluator import Evaluator
from ..presolve.reuse import Trace


@dataclass
class Memory:
    """Both belong to the first plan of the latest call."""

    trace: Trace | None = None
    evaluator: Evaluator | None = None
