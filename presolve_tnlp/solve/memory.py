"""What a solver object keeps between calls. It saves work, and never changes an answer."""

from dataclasses import dataclass, field

from ..kkt.symbolic import Analyses
from ..nlp.evaluator import Evaluator
from ..presolve.reuse import Trace


@dataclass
class Memory:
    """The trace and the evaluator belong to the first plan of the latest call."""

    trace: Trace | None = None
    evaluator: Evaluator | None = None
    was_declined: bool = False
    analyses: Analyses = field(default_factory=Analyses)
