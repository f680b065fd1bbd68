"""A few rows of a model, to be evaluated without the others where the model allows that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics import sparse
from ..numerics.csr import Csr
from .arrays import Floats, Indices


@dataclass(frozen=True)
class SomeRows:
    """Both functions take the variables `inputs`. `slopes` gives the values on `pattern`."""

    inputs: Indices
    pattern: Csr
    values: Callable[[Floats], Floats]
    slopes: Callable[[Floats], Floats]

    @classmethod
    def among_all(
        cls,
        rows: Indices,
        numbered: Csr,
        values: Callable[[Floats], Floats],
        slopes: Callable[[Floats], Floats],
    ) -> "SomeRows":
        """From the functions for all rows. `numbered` holds the position of each of their slopes."""
        pattern = sparse.take_rows(numbered, rows)
        positions = pattern.data.astype(np.intp)
        return cls(
            np.arange(pattern.shape[1]), pattern, lambda x: values(x)[rows], lambda x: slopes(x)[positions]
        )

    def rescaled(self, variables: Floats, rows: Floats) -> "SomeRows":
        """In variables and rows that are these multiples of ours."""
        inputs = variables[self.inputs]
        factors = rows[sparse.entry_rows(self.pattern)] / inputs[self.pattern.indices]
        return SomeRows(
            self.inputs,
            self.pattern,
            lambda x: rows * self.values(x / inputs),
            lambda x: factors * self.slopes(x / inputs),
        )
