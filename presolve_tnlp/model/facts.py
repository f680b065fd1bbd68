"""What is known about a model for certain, as opposed to what probing suggests."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Floats, Indices, Mask
from .some_rows import SomeRows

if TYPE_CHECKING:
    from .expressions import Expressions


@dataclass(frozen=True)
class Facts:
    """None means unknown. The expression graph is asked for only when needed, since it may be costly."""

    linear_rows: Mask | None = None
    linear_columns: Mask | None = None
    expressions: Callable[[], "Expressions | None"] | None = None
    some_rows: Callable[[Indices], SomeRows] | None = None
    # For the pinned variables: the Jacobian entries and gradient entries that depend on the others.
    varying: Callable[[Mask], tuple[Mask, Mask]] | None = None
    # That of the Lagrangian, for a given factor on the objective.
    has_constant_hessian: bool = False
    # Whether they follow from x alone, and not from where the values were last asked for.
    has_pure_derivatives: bool = False
    parameters: Floats = field(default_factory=lambda: np.zeros(0))
