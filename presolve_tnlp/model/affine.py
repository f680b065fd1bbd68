"""Derivatives under x = A w + b: constant linear maps of the values that the user returns."""

import numpy as np

from ..numerics import sparse
from ..numerics.csr import Csr
from ..numerics.products import Congruence, Product, numbered
from .arrays import Floats, Indices, Mask
from .probing import Linearity
from .problem import Model


class AffineJacobian:
    """The values of J[rows] @ A on `pattern`. Terms outside it are known to cancel."""

    def __init__(self, model: Model, linearity: Linearity, rows: Indices, affine: Csr, pattern: Csr) -> None:
        jacobian = model.extended_jacobian(linearity.jacobian)
        used = sparse.take_rows(sparse.keep_entries(numbered(jacobian), jacobian.data != 0), rows)
        # The rows for bounds all read a 1 behind the user's entries.
        self._product = Product(used, np.minimum(used.data, linearity.jacobian.size), affine, pattern)
        self._factors = affine.data

    def __call__(self, entries: Floats) -> Floats:
        return self._product.values(np.concatenate((entries, (1.0,))), self._factors)


class AffineHessian:
    """The lower triangle of A' H A."""

    def __init__(self, model: Model, nonzeros: Mask, affine: Csr) -> None:
        used, (rows, columns) = np.flatnonzero(nonzeros), model.hessianstructure()
        self._product, self._factors = Congruence(rows[used], columns[used], used, affine), affine.data
        self.structure = self._product.structure

    def __call__(self, values: Floats) -> Floats:
        return self._product.values(values, self._factors)
