"""Model files."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import InputError
from .files import model_suffix

if TYPE_CHECKING:
    from .nl_model import NlModel


def read_model(path: str | PathLike[str]) -> "NlModel":
    """Read a text `.nl` file, gzipped or not, with the `.row` and `.col` names beside it.

    The result is a cyipopt problem object with `n`, `m`, `lb`, `ub`, `cl`, `cu`, `x0`,
    `variable_names`, `constraint_names` and `maximize`.
    """
    path = Path(path)
    if model_suffix(path) == ".nl":
        from .nl_model import NlModel

        return NlModel(path)
    raise InputError(f"{path}: unknown kind of model file; the name must end in .nl or .nl.gz")
