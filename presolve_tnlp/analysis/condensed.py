"""Linearise, then reduce: the augmented KKT system condensed onto the controls (Pacaud et al.)."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, largest
from ..numerics.basis import StateFactors
from ..numerics.csr import Csr

ZERO_EIGENVALUE = 1e-9


class Step(NamedTuple):
    variables: Floats
    slacks: Floats
    adjoint: Floats
    multipliers: Floats


class CondensedKkt:
    """The system, with one column per right-hand side:

        [ W  0  G'  A' ] [variables  ]     [r_variables]
        [ 0  S  0   -I ] [slacks     ] = - [r_slacks   ]
        [ G  0  0    0 ] [adjoint    ]     [r_G        ]
        [ A -I  0    0 ] [multipliers]     [r_A        ]

    `factors` belong to G. The slacks go first and the states second, so A Z is never formed.
    """

    def __init__(self, w: Csr, factors: StateFactors, a: Csr, slack_weights: Floats) -> None:
        self._factors, self._a, self._weights = factors, a, Csr.from_diagonal(slack_weights)
        self._w = w + a.T @ self._weights @ a
        self.matrix = factors.reduce(self._w)
        # A diagonal scaling keeps the inertia, and makes "zero" independent of units.
        z = np.abs(factors.tangents())
        terms = (z * (abs(self._w) @ z)).sum(axis=0)
        diagonal = np.maximum(np.abs(np.diag(self.matrix)), 1e-5 * terms)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self._values, self._vectors = np.linalg.eigh(self._scale[:, None] * self.matrix * self._scale)

    @property
    def inertia(self) -> tuple[int, int, int]:
        """The numbers of positive, negative and zero eigenvalues of the whole system."""
        threshold = ZERO_EIGENVALUE * max(1.0, largest(np.abs(self._values)))
        positive, negative = int((self._values > threshold).sum()), int((self._values < -threshold).sum())
        pairs = self._factors.split.states.size + self._a.shape[0]
        return positive + pairs, negative + pairs, self._values.size - positive - negative

    @property
    def negative_directions(self) -> int:
        """Beyond those that the constraints account for. With none and no zeros, a step descends."""
        return self.inertia[1] - self._factors.split.states.size - self._a.shape[0]

    def solve(self, r_variables: Floats, r_slacks: Floats, r_g: Floats, r_a: Floats) -> Step:
        factors, states = self._factors, self._factors.split.states
        right = r_variables + self._a.T @ (self._weights @ r_a + r_slacks)
        variables = np.zeros_like(r_variables)
        variables[states] = factors.solve(-r_g)
        basis = self._scale[:, None] * self._vectors
        controls = -(basis / self._values) @ (basis.T @ factors.project(right + self._w @ variables))
        variables += factors.tangents() @ controls
        slacks = self._a @ variables + r_a
        adjoint = factors.solve(-(right + self._w @ variables)[states], transposed=True)
        return Step(variables, slacks, adjoint, self._weights @ slacks + r_slacks)
